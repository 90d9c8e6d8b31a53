"""The part of the pipeline that knows where on the site the robot is. Nothing else changes that."""

import math
from dataclasses import dataclass

from runtime.core.events import Event, event
from runtime.core.geometry import Pose2, clip
from runtime.localisation.docking import DockGoal, Docking
from runtime.localisation.leg_filter import LegFilter
from runtime.localisation.search import GlobalSearch
from runtime.localisation.state import FollowLeg, Localisation, LookAround, OnLeg, Task
from runtime.map.topometric import TopometricPose
from runtime.map.workers import Workers
from runtime.odometry.load import Budget
from runtime.odometry.state import OdometryState
from runtime.values import StereoRig


@dataclass(frozen=True)
class LocaliserSettings:
    searches_at_rest: bool = True
    longest_dead_reckoning: float = 35.0  # metres; by then it may be off by a door's width
    longest_unmatched: float = 12.0  # metres past map keyframes that it does not recognise
    longest_unmatched_repeat: float = 2.0  # metres; a repeat never searches, so it gives up sooner
    first_search_wait: float = 1.0  # seconds at rest; it doubles with each search that finds nothing
    longest_search_wait: float = 60.0  # seconds
    longest_answer: float = 120.0  # seconds, after which a search at rest is begun again
    easing_time: float = 0.25  # seconds in which control is given a correction, so that the steering stays smooth
    easing_speed: float = 0.08  # m/s and rad/s, at most


class Localiser:
    def __init__(
        self, rig: StereoRig, workers: Workers, settings: LocaliserSettings, pose: TopometricPose | None
    ) -> None:
        self._rig = rig
        self._workers = workers
        self._settings = settings
        self._pose = pose
        self._memory: TopometricPose | None = None  # where a lost robot is, unless it was carried
        self._task: Task | None = None
        self._filter: LegFilter | None = None
        self._docking: Docking | None = None
        self._T_route_odom: Pose2 | None = None
        self._search: GlobalSearch | None = None
        self._is_found = False
        self._search_wait = settings.first_search_wait
        self._waited = 0.0  # seconds since the last search at rest began

    @property
    def pose(self) -> TopometricPose | None:
        return self._pose

    def begin_at(self, pose: TopometricPose) -> None:
        """For a robot that stands on what it has just mapped: a new place, or the end of a new route."""
        self._pose = pose

    def lose(self) -> None:
        """The pose cannot be trusted, as when the robot was lifted."""
        self._memory = self._pose or self._memory
        self._pose = None
        self._filter = None
        self._search = None
        self._is_found = False
        self._search_wait = self._settings.first_search_wait
        self._waited = 0.0

    def update(self, odometry: OdometryState, task: Task | None, budget: Budget) -> Localisation:
        self._predict(odometry)
        if task is not self._task:
            self._take(task, odometry)
        on_leg = self._follow_leg(self._filter, odometry, budget) if self._filter else None
        if self._docking:
            self._T_route_odom = self._docking.update(odometry.seen and odometry.seen.frame, odometry.pose)
        self._search_site(odometry)
        return Localisation(
            task=task,
            pose=self._pose,
            T_route_odom=self._T_route_odom,
            on_leg=on_leg if self._filter else None,
            is_searching=bool(self._search and self._search.is_busy),
            is_found=self._is_found,
            why_unsure=self._search.why_unsure if self._search else "",
            failure=self._failure(),
        )

    @property
    def _is_repeating(self) -> bool:
        """A repeat keeps to its route, and trusts the tracker even through a shove."""
        return bool(self._filter and self._filter.leg.ending == "route")

    def _predict(self, odometry: OdometryState) -> None:
        if self._filter:
            self._filter.predict(odometry)
        self._pose = self._pose and self._pose.moved(odometry.motion, odometry.distance)
        self._memory = None if self._pose else self._memory and self._memory.moved(odometry.motion, 0.0)
        is_too_far = self._pose and self._pose.dead_reckoned > self._settings.longest_dead_reckoning
        if (odometry.is_displaced and not self._is_repeating) or is_too_far:
            self.lose()

    def _take(self, task: Task | None, odometry: OdometryState) -> None:
        previous = self._filter
        self._task = task
        self._filter = None
        self._docking = Docking(task, self._rig, odometry) if isinstance(task, DockGoal) else None
        self._T_route_odom = None
        if isinstance(task, LookAround):
            self._search = None
            self._is_found = False
            if task.is_lost:
                self.lose()
        elif isinstance(task, FollowLeg):
            self._T_route_odom = (task.T_odom_leg or odometry.pose).inverse()
            start = task.leg.topometric(0, Pose2()) if task.leg.ending == "route" else self._pose
            if start:
                self._filter = previous or LegFilter(self._rig, task.leg, start)
                self._filter.take(task.leg, self._T_route_odom @ odometry.pose)

    def _follow_leg(self, leg_filter: LegFilter, odometry: OdometryState, budget: Budget) -> OnLeg:
        on_leg = leg_filter.update(odometry, budget)
        self._pose = leg_filter.topometric_pose
        self._ease(on_leg.pose, odometry)
        if on_leg.unmatched > self._settings.longest_unmatched:
            self.lose()
        return on_leg

    def _ease(self, T_leg_base: Pose2, odometry: OdometryState) -> None:
        """Moves T_route_odom toward the filter's estimate."""
        told = (self._T_route_odom or Pose2()) @ odometry.pose
        share = 1 - math.exp(-odometry.interval.dt / self._settings.easing_time)
        most = self._settings.easing_speed * odometry.interval.dt
        step = Pose2(*(clip(share * error, most) for error in told.inverse() @ T_leg_base))
        self._T_route_odom = told @ step @ odometry.pose.inverse()

    def _search_site(self, odometry: OdometryState) -> None:
        if isinstance(self._task, LookAround):
            if not (self._search or self._is_found):
                self._search = GlobalSearch(odometry.pose, self._task.goal, self._pose, self._memory)
        elif self._pose or self._task:
            self._search = None
        elif self._settings.searches_at_rest:
            self._search_at_rest(odometry)
        if self._search and (found := self._search.update(odometry, self._workers)):
            self._pose = found
            self._search = None
            self._is_found = True

    def _search_at_rest(self, odometry: OdometryState) -> None:
        """It looks only at what is before it, ever less often."""
        self._waited += odometry.interval.dt
        if self._search and (not self._search.is_busy or self._waited > self._settings.longest_answer):
            self._search = None
        is_due = self._waited > self._search_wait and odometry.rest_time > self._settings.first_search_wait
        if is_due and odometry.seen and not self._search:
            self._search = GlobalSearch(odometry.pose, "", None, self._memory)
            self._search_wait = min(2 * self._search_wait, self._settings.longest_search_wait)
            self._waited = 0.0

    def _failure(self) -> Event | None:
        if self._is_repeating and self._pose and self._pose.dead_reckoned > self._settings.longest_unmatched_repeat:
            return event("unrecognised", distance=self._pose.dead_reckoned)
        return self._docking.failure if self._docking else None
