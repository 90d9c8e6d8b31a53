"""From one stereo frame to one safe command."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat

from runtime.control.controllers import controller_named
from runtime.control.creeping import creeping_pace, nears_unseen_floor, reckoning_limit
from runtime.control.features import FeatureTrajectory
from runtime.control.holding import Conditions, Holding
from runtime.control.law import Observation, Prediction
from runtime.control.limiter import Limiter
from runtime.control.locator import FreezeDetector, Locator, PoseSource
from runtime.control.progress import RouteClock
from runtime.control.step import Step
from runtime.core.arrays import Floats, Image
from runtime.core.events import Event, event
from runtime.core.geometry import Pose2, checked_rigid, invert
from runtime.core.limits import Limits
from runtime.core.settings import Settings
from runtime.costmap.guard import ObstacleGuard
from runtime.localisation.guidance import FromStart, Guidance
from runtime.odometry.response import BaseResponse
from runtime.odometry.timeline import LONGEST_GAP, Interval, Timeline
from runtime.trajectory.trajectory import Trajectory
from runtime.values import Odometry, StereoFrame, StereoRig
from runtime.vision.tracker import TrackerSettings
from runtime.vision.tracks import Tracks
from runtime.warmup import warm_up

_AT_GOAL, _AT_GOAL_YAW = 0.002, 0.005  # metres and radians; about the noise of the pose
_FINAL_APPROACH_TIME = 4.0  # seconds; eight time constants of the speed feedback
_MISSED_GOAL = 0.15  # metres
_OLDEST_PLAN = 10.0  # seconds that the robot may have driven on while its next route was planned
_NO_ROUTE = np.zeros((1, 6))
_STALE_FLOOR = 2.0  # seconds of blindness, in which something may have come to stand on floor that was free


class FollowerSettings(Settings):
    limits: Limits = Limits()
    tracker: TrackerSettings = TrackerSettings()
    bridge_time: float = Field(default=0.4, ge=0, le=0.5)  # on the wheels alone, before braking
    max_hold_time: PositiveFloat = 60.0  # blind or blocked; after that it will not move off by itself
    max_uncertainty: float = Field(default=0.2, ge=0, le=1)  # metres that reckoning may be off by; 0 forbids it
    max_stray: PositiveFloat = 0.5
    corridor: float = Field(default=1.0, ge=0, le=2)  # metres that a detour may leave its route by; 0 forbids it
    stop_for_obstacles: bool = True
    robot_radius: float = Field(default=0.2, ge=0.05, le=1)  # around the point midway between the wheels
    robot_height: float = Field(default=0.7, ge=0.1, le=3)
    base_delay: float = Field(default=0.17, ge=0, le=0.55)  # a first guess at dead time plus lag; driving refines it


class Follower:
    """Call `step` for every frame, with or without a route, and send the base what it returns.

    `true_pose` is for the `truth` baseline alone.
    """

    def __init__(
        self,
        rig: StereoRig,
        T_base_camera: ArrayLike,
        controller: str = "uts-full",
        settings: FollowerSettings | None = None,
        *,
        true_pose: PoseSource | None = None,
    ) -> None:
        self.rig = rig
        self.controller = controller
        self.settings = settings or FollowerSettings()
        self._parts = controller_named(controller)
        self._response = BaseResponse(self.settings.base_delay)
        self._timeline = Timeline(self._response)
        pose_source = self._parts.pose_source(self._timeline.wheels.pose_at, true_pose)
        self.T_base_camera = mount = checked_rigid(T_base_camera, "T_base_camera")
        warm_up()
        self.tracker = self._parts.make_tracker(rig, mount, self.settings.tracker)
        self._freeze = FreezeDetector()
        self._features = FeatureTrajectory(rig, mount, 2 * self.settings.tracker.landmarks)
        self._law = self._parts.make_law(rig, self._features)
        self._track_source = self._parts.make_track_source()
        self._locator = Locator(mount, pose_source)
        self._limiter = Limiter(self.settings.limits)
        self._guard = ObstacleGuard(rig, mount, self.settings.robot_radius, self.settings.robot_height)
        self._holding = Holding(self.settings.bridge_time, self.settings.max_hold_time)
        self._guidance: Guidance = FromStart()
        self._clock: RouteClock | None = None
        self._hindrance: Event | None = None
        self._pose = self._unseen_motion = Pose2()
        self.speed_cap = math.inf

    @property
    def is_active(self) -> bool:
        return self._holding.is_active

    @property
    def route(self) -> Trajectory | None:
        return self._clock.route if self._clock else None

    @property
    def is_wary(self) -> bool:
        """On a detour."""
        return bool(self.is_active and self._clock and self._clock.t < self._clock.wary_until)

    @property
    def gap(self) -> float:
        """How far the robot can go along its route before it touches something."""
        return self._guard.gap

    def start(self, trajectory: Trajectory) -> None:
        """Follow a route from where the base is at the next frame. A moving robot does not stop for it."""
        self.start_guided(trajectory, FromStart())

    def start_guided(self, trajectory: Trajectory, guidance: Guidance) -> None:
        trajectory.check(self.settings.limits)
        if not self._holding.is_active:
            self.tracker.trust_pose()
        self._clock = RouteClock(trajectory.entered_at(self._limiter.v))
        self._guidance = guidance
        self._guard.reframe(self._pose.inverse())
        self._pose = Pose2()
        self._track_source = self._parts.make_track_source()
        self._locator.anchor(guidance.T_route_world)
        self._law.reset()
        self._response.observe(0.0, None)
        self._holding.start(must_confirm=self._locator.is_anchored)

    def start_at(self, trajectory: Trajectory, pose: Pose2, step: Step) -> None:
        """Follow a route on which the base was at `pose` in the newest step, which must be a tracked one."""
        if not (self.is_active and self._locator.is_anchored):
            self.start(trajectory)
        self.shift_route(pose @ self._pose.inverse())
        if step.tracks:
            self._locator.anchor(pose.matrix() @ self.T_base_camera @ invert(step.tracks.T_world_camera))
        self._law.reset()
        self.reroute(trajectory)

    def reroute(self, trajectory: Trajectory, wary_until: float = 0.0) -> None:
        """Change over to a route in the same frame, which began about where the robot is."""
        v = self._limiter.v
        omega = self._limiter.omega
        self._clock = RouteClock(trajectory.entered_at(v))
        self._hindrance = None
        self._clock.wary_until = wary_until
        if v or omega:
            self._clock.rejoin(self._pose, v, omega, skipped=_OLDEST_PLAN)
        self._guard.forget_route()
        self._holding.start(must_confirm=False)

    def shift_route(self, T_new_old: Pose2) -> None:
        """Correct the robot's pose on the route. That is no motion of the base."""
        self._pose = T_new_old @ self._pose
        self._locator.T_route_world = T_new_old.matrix() @ self._locator.T_route_world
        for part in (self._guard, self._law, self._response):
            part.reframe(T_new_old)

    def rest_of_route(self) -> Floats:
        """Its samples."""
        clock = self._clock
        return (
            clock.route.samples[min(clock.route.t.searchsorted(clock.t), len(clock.route.t) - 1) :]
            if clock
            else _NO_ROUTE
        )

    def floor(self) -> tuple[Image, Pose2]:
        return self._guard.map.picture()

    def remount(self, T_base_camera: Floats) -> None:
        """For a camera on a moving head: where it was when the next frame was exposed."""
        self.T_base_camera = T_base_camera
        for part in (self.tracker, self._features, self._locator, self._guard):
            part.remount(T_base_camera)

    def stop(self) -> None:
        """Drop the route. The next steps brake."""
        self._holding.end("idle")

    def pause(self) -> None:
        self._holding.is_paused = True

    def resume(self) -> None:
        self._holding.is_paused = False

    def override(self, v: float, omega: float) -> None:
        """Say that the base was sent this in place of the last step's command."""
        self._limiter.v = v
        self._limiter.omega = omega
        self._response.amend(v, omega)

    def step(self, frame: StereoFrame | None, odometry: Odometry | None = None, *, now: float | None = None) -> Step:
        """`now` is when the command will be sent; it defaults to the newest timestamp given.

        Pass None for the frame when the camera has none, so that the robot still brakes in time.
        """
        interval = self._timeline.advance(frame, odometry, now)
        clock = self._clock if self._holding.is_active else None
        tracks, frozen = self._track(frame, odometry, interval)
        if clock:
            blindness = self._locate(clock, frame, tracks, interval)
            obstacle = self._look_ahead(clock, frame, tracks, interval)
            self._decide(clock, interval, blindness, obstacle, frozen)
        else:  # the pose stands still between routes, so its frame moves with the base
            self._guard.reframe(self._pose @ interval.moved.inverse() @ self._pose.inverse())
        self._steer(interval)
        return self._result(tracks, has_features=clock is not None and self._holding.is_located)

    def _track(
        self, frame: StereoFrame | None, odometry: Odometry | None, interval: Interval
    ) -> tuple[Tracks | None, Event | None]:
        """Gives the tracks, and the event of a frozen camera."""
        if frame is None:
            return None, None
        # A new map would start from a guessed pose, and the route would silently move with it.
        self.tracker.may_restart = not (self._holding.is_active and self._locator.is_anchored)
        tracks = self.tracker.track(frame, odometry if self._parts.needs_mount else None)
        frozen = None if tracks.lost else self._freeze.check(frame, interval.moved)
        return replace(tracks, reason=frozen.message) if frozen else tracks, frozen

    def _locate(
        self, clock: RouteClock, frame: StereoFrame | None, tracks: Tracks | None, interval: Interval
    ) -> Event | None:
        """Move the route's clock and the pose on. Gives the reason if the pose is only carried over."""
        locator = self._locator
        guidance = self._guidance
        holding = self._holding
        # A route that takes over in a gap between frames begins on the wheels.
        is_on_wheels = holding.has_taken_over and (frame is None or holding.blind_time > 0)
        if (
            holding.state == "following"
            and (locator.is_anchored or is_on_wheels)
            and 0 < interval.elapsed <= LONGEST_GAP
        ):
            clock.advance(interval.elapsed)
        if frame and tracks and not tracks.lost:
            guidance.observe(frame, tracks)
            if guidance.T_route_world is not None:
                locator.anchor(guidance.T_route_world)
        first_pose = self._pose @ interval.moved if is_on_wheels else Pose2()
        located = locator.locate(interval.t, tracks, first_pose)
        self._unseen_motion = self._unseen_motion @ interval.moved
        self._response.observe(interval.t, None if guidance.moves_the_route else located)
        if located is None:
            self._pose = self._pose @ interval.moved
            return locator.blindness(tracks, holding.blind_time + interval.dt)
        self._pose = located
        moved = self._unseen_motion
        self._unseen_motion = Pose2()
        if frame and tracks and locator.uses_vision:
            tracks = self._track_source(tracks, frame.left)
            self._pose = self._law.observe(
                Observation(tracks, locator.T_route_world, located, moved, clock.reference())
            )
        return None

    def _look_ahead(
        self, clock: RouteClock, frame: StereoFrame | None, tracks: Tracks | None, interval: Interval
    ) -> Event | None:
        """Slow the route's clock for what is in the way, or for a bare view. Gives the event if it must hold."""
        guard = self._guard
        route = clock.route
        if self._holding.blind_time > _STALE_FLOOR:
            guard.map.forget_floor()
        if not (frame and tracks and not tracks.lost and self._locator.uses_vision):
            return self._hindrance
        if self.settings.stop_for_obstacles or tracks.is_reckoned:
            guard.look(frame, self._pose, route, clock.t, interval.dt)
        speed = self.speed_cap
        self._hindrance = None
        if self.settings.stop_for_obstacles:
            speed = min(speed, guard.speed_limit(self._response.delay, self.settings.limits.max_acceleration))
            self._hindrance = event("obstacle", gap=guard.blocked_at) if guard.is_blocked else None
        clock.max_pace = min(1.0, speed / max(abs(route.at(clock.t).v), 1e-3))
        if tracks.is_reckoned or self.is_wary:
            clock.max_pace = min(clock.max_pace, creeping_pace(route, clock.t))
            ahead = route, clock.t, max(clock.pace, clock.max_pace), guard.seen_ahead
            if self.is_wary and nears_unseen_floor(*ahead):
                self._hindrance = self._hindrance or event("unseen_detour")
            elif tracks.is_reckoned:
                bounds = tracks.uncertainty, self.settings.max_uncertainty
                self._hindrance = self._hindrance or reckoning_limit(*ahead, *bounds)
        return self._hindrance

    def _decide(
        self,
        clock: RouteClock,
        interval: Interval,
        blindness: Event | None,
        obstacle: Event | None,
        frozen: Event | None,
    ) -> None:
        may_bridge = interval.has_wheels and (self._locator.is_anchored or self._holding.has_taken_over)
        had_gap = interval.elapsed > LONGEST_GAP
        conditions = Conditions(interval.dt, blindness, may_bridge, had_gap, obstacle, frozen, self._guidance.failure)
        if self._holding.update(conditions) and clock.t > 0:
            clock.rejoin(self._pose, self._limiter.v, self._limiter.omega, max(interval.elapsed, 0.0))

    def _steer(self, interval: Interval) -> None:
        holding = self._holding
        law = self._law
        limiter = self._limiter
        if self._clock and holding.state == "following":
            prediction = self._predict(self._clock, interval)
            self._check_ending(self._clock, prediction.pose.inverse() @ prediction.reference.pose)
        if holding.state == "following":
            wanted = law.command(prediction) if holding.is_located else law.steer_by_pose(prediction)
            limiter.approach(*self._response.command_for(*wanted), prediction.dt)
        else:
            limiter.brake(interval.dt)
        self._response.record(interval.now, limiter.v, limiter.omega)

    def _predict(self, clock: RouteClock, interval: Interval) -> Prediction:
        delay = interval.now - interval.t + self._response.delay
        dt = min(interval.dt, LONGEST_GAP)
        pose = self._pose @ self._response.motion(interval.t, interval.t + delay)
        # A command holds for a whole period, so it takes the speeds from the middle of that.
        return Prediction(pose, clock.reference(delay + dt / 2)._replace(pose=clock.reference(delay).pose), delay, dt)

    def _check_ending(self, clock: RouteClock, error: Pose2) -> None:
        """`error` is the reference in the robot's frame."""
        holding = self._holding
        law = self._law
        distance = math.hypot(error.x, error.y)
        is_at_goal = abs(error.x) < _AT_GOAL and abs(error.yaw) < _AT_GOAL_YAW
        grace = _FINAL_APPROACH_TIME if law.closes_distance and not is_at_goal else 0.0
        if law.failure:
            holding.end("fault", law.failure)
        elif not distance <= self.settings.max_stray:
            holding.end("fault", event("stray", distance=distance, limit=self.settings.max_stray))
        elif holding.is_located and clock.t - clock.route.duration >= grace:
            if law.closes_distance and distance > _MISSED_GOAL:
                holding.end("fault", event("missed_goal", distance=distance))
            else:
                holding.end("arrived")

    def _result(self, tracks: Tracks | None, has_features: bool) -> Step:
        holding = self._holding
        features = self._law.features if has_features else self._law.features[:0]
        reckoning = event("reckoning", error=tracks.uncertainty) if tracks and tracks.is_reckoned else None
        return Step(
            self._limiter.v,
            self._limiter.omega,
            holding.state,
            holding.event.message if holding.event else "",
            holding.event,
            self._clock.t if self._clock else 0.0,
            self._pose,
            tracks,
            features["pixel"],
            features["desired"],
            self._law.replenishments,
            self.T_base_camera,
            tuple(filter(None, (reckoning, self.tracker.calibration.warning))),
        )
