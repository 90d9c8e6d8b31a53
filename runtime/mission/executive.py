"""The part of the pipeline that decides what to follow now, and how fast. It runs one mission at a time."""

import math

from runtime.control.order import Course, Feedback, Order, Standstill
from runtime.core.events import Event, event
from runtime.core.geometry import clip
from runtime.costmap.costmap import Surroundings
from runtime.errors import Refused
from runtime.localisation.state import FollowLeg, Localisation, Task
from runtime.map.workers import Workers
from runtime.mission.errand import Errand
from runtime.mission.mission import GIVE_UP, Kind, Mission, Next, Outcome, Report, Situation
from runtime.mission.request import Request
from runtime.mission.settings import MissionSettings
from runtime.mission.table import Row, state_table
from runtime.odometry.load import Budget
from runtime.odometry.state import OdometryState
from runtime.values import StereoRig, Twist

_KEEPS_THE_REASON = ("rerouting", "blocked", "localising")  # states that are entered because another has failed


class Executive:
    def __init__(self, rig: StereoRig, workers: Workers, settings: MissionSettings, last_id: int) -> None:
        self.mission: Mission | None = None  # the newest, also once it has ended
        self.last_id = last_id
        self._superseded: list[Report] = []
        self._rig = rig
        self._workers = workers
        self._settings = settings
        self._feedback = Feedback()

    @property
    def active(self) -> Mission | None:
        return self.mission if self.mission and not self.mission.has_ended else None

    @property
    def task(self) -> Task | None:
        """For the localiser."""
        return self.active.task if self.active else None

    def follow(self, request: Request) -> int:
        """Gives the mission's id, as does `go`."""
        kind: Kind = "repeat" if request.leg else "dock" if request.dock_goal else "follow"
        task = FollowLeg(request.leg) if request.leg else request.dock_goal
        course = Course(request.route) if request.route else None
        return self._begin(
            Mission(self.last_id + 1, kind, "driving", may_detour=request.may_detour, course=course, task=task)
        )

    def go(self, errand: Errand) -> int:
        return self._begin(Mission(self.last_id + 1, "go", "stopping", errand, may_detour=True))

    def drive(self, v: float, omega: float) -> None:
        """Each request renews the deadline, which is the dead man's."""
        self.forget()
        hand = Twist(clip(v, self._settings.hand_speed), clip(omega, self._settings.hand_turn_rate))
        self.mission = Mission(id=0, kind="hand", state="by hand", hand=hand)

    def pause(self) -> None:
        mission = self._under_way("pause")
        mission.is_paused = True
        if mission.kind == "hand":
            self.end("stopped")

    def resume(self) -> None:
        self._under_way("resume").is_paused = False

    def end(self, outcome: Outcome, reason: str = "") -> None:
        """Of the mission that is under way, if one is. The next steps brake."""
        if mission := self.active:
            mission.state = outcome
            mission.reason = reason
            mission.event = None

    def forget(self) -> None:
        """Makes way for a new mission. The one before is reported once more."""
        self._superseded += [self.mission.report] if self.mission and self.mission.id else []
        self.mission = None

    def reports(self) -> tuple[Report, ...]:
        """Of each mission since the last call, with the newest last."""
        reports = (*self._superseded, *([self.mission.report] if self.mission and self.mission.id else []))
        self._superseded = []
        return reports

    def update(
        self, odometry: OdometryState, surroundings: Surroundings, localisation: Localisation, budget: Budget
    ) -> Order:
        if mission := self.active:
            now = Situation(
                self._rig, odometry, surroundings, localisation, self._feedback, self._workers, self._settings
            )
            self._advance(mission, now)
        return self._order_for(localisation, budget)

    def hear(self, control: Feedback, fault: Event | None) -> None:
        """After each step: how far control has got, and what the supervisor has latched."""
        self._feedback = control
        if fault:
            self.end("failed", f"a fault ended it ({fault.message})")
        elif self.active and not self.active.errand and control.state == "arrived":
            self.end("arrived")

    def _begin(self, mission: Mission) -> int:
        self.end("replaced", f"mission {mission.id} took over")
        self.forget()
        self.mission = mission
        self.last_id = mission.id
        return mission.id

    def _under_way(self, action: str) -> Mission:
        if self.active and (action == "pause" or self.active.kind != "hand"):
            return self.active
        if self.mission and self.mission.errand and (place := self.mission.errand.next_name(self.mission.reached)):
            ending = "was stopped" if self.mission.state == "stopped" else f"has failed ({self.mission.reason})"
            raise Refused(
                f"there is nothing to {action}, since the errand to {place!r} {ending}: send trajservo go again"
            )
        raise Refused(f"there is no route to {action}: send one with trajservo follow")

    def _row(self, mission: Mission) -> Row:
        return state_table(self._settings, mission.errand.wait if mission.errand else 0.0)[mission.state]

    def _advance(self, mission: Mission, now: Situation) -> None:
        """One step of the table."""
        if mission.is_paused:
            return
        row = self._row(mission)
        mission.seconds += now.odometry.interval.dt
        mission.stalled += now.odometry.interval.dt * (mission.state != "waiting")
        is_heard = now.control.course is mission.course and now.localisation.task is mission.task
        following = row.step(mission, now) if is_heard else None
        if following is None and mission.seconds > row.deadline:
            mission.reason = mission.reason or row.overdue
            following = GIVE_UP
        self._enter(mission, following, now)
        if mission.stalled > max(self._settings.stall_time, 4 * self._settings.patience):
            self.end("failed", f"the robot has made no headway for {mission.stalled:.0f} s: check its way")

    def _enter(self, mission: Mission, following: Next, now: Situation) -> None:
        """A state may hand on at once, from its entry."""
        while following:
            mission.state = self._row(mission).on_failure if following == GIVE_UP else following
            mission.seconds = 0.0
            if mission.has_ended:
                return
            mission.event = None
            mission.reason = mission.reason if mission.state in _KEEPS_THE_REASON else ""
            following = self._row(mission).enter(mission, now)

    def _order_for(self, localisation: Localisation, budget: Budget) -> Order:
        if not (mission := self.active):
            has_arrived = self.mission and self.mission.state == "arrived"
            return Order(otherwise=Standstill("arrived" if has_arrived else "idle", self._latching_event()))
        is_new_way = localisation.on_leg and localisation.on_leg.is_new_way
        # A new leg's course waits until the localiser has placed the robot on it, in the next step.
        is_early = mission.course and mission.task is not localisation.task
        return Order(
            course=self._feedback.course if is_early else mission.course,
            T_route_odom=localisation.T_route_odom,
            speed_limit=min(budget.speed_limit, self._settings.new_way_speed if is_new_way else math.inf),
            is_paused=mission.is_paused,
            hand=mission.hand,
            blocked=mission.event,
            otherwise=self._standstill(mission),
        )

    def _latching_event(self) -> Event | None:
        """An errand that has failed latches nothing."""
        return self.mission.event if self.mission and not self.mission.errand else None

    def _standstill(self, mission: Mission) -> Standstill | None:
        """While an errand lasts the robot counts as driving, so that a stop ends it in any state."""
        if not mission.errand:
            return Standstill("following") if mission.hand else None
        place = mission.errand.names[(mission.reached - 1) % len(mission.errand.names)]
        return Standstill("holding", event("paused" if mission.is_paused else self._row(mission).event, place=place))
