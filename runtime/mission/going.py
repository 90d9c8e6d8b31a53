"""Going to places: find out where the robot is, ask for a leg, drive it, settle on the place."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace

import numpy as np

from runtime.control.step import Step
from runtime.core.events import event
from runtime.core.geometry import Pose2
from runtime.follower import Follower
from runtime.localisation.bearings import Bearings
from runtime.map.queries import Failure, Learn, Leg, Plan, Search, SearchResult
from runtime.map.topometric import TopometricPose
from runtime.mission.activity import Activity, Idle
from runtime.mission.errand import Errand, Progress
from runtime.mission.leg_keeping import LegKeeper
from runtime.mission.scripted import GiveUp, Outbox, Script, Scripted
from runtime.trajectory.legs import Spin
from runtime.trajectory.timing import time_legs
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame

_LOOK_EVERY = 0.4  # radians of the turn in which it looks around
_TURNS = math.tau, -math.tau  # the second tests late guesses against the whole horizon, and from other angles
_GOALS_AHEAD = 12
_ASK_AHEAD, _CLEAR_OF_GOALS = 10.0, 1.5  # metres before a leg's end at which it asks for the next; and before a place
_LOST_FOR = 3.0  # seconds without vision, after which the tracker may begin a new map
_UNMATCHED, _UNMATCHED_AT_PLACE = 12.0, 1.0  # metres past looks that it does not recognise
_SETTLING_TIME = 0.7
_GLANCE_TIME = 2.5
_ON_THE_PLACE = 0.01
_ON_THE_PLACE_YAW = math.radians(0.5)
_MOST_SETTLINGS, _MOST_RECOVERIES = 3, 4  # for each place
_BLIND = ("vision_lost", "uncertain", "unseen_floor")
_RECOVERABLE = ("stray", "missed_goal")


class Going(Scripted):
    def __init__(
        self, follower: Follower, errand: Errand, bearings: Bearings, outbox: Outbox, first_ticket: int
    ) -> None:
        super().__init__(follower, outbox, first_ticket, self._run())
        self._errand = errand
        self._bearings = bearings
        self._keeper = LegKeeper(follower, bearings)
        self._reached = self._passed = self._settlings = self._recoveries = 0
        self._blocked: tuple[TopometricPose, ...] = ()
        self._is_found = False  # by a search of this errand
        self._has_looked_around = False  # on this place

    @property
    def progress(self) -> Progress:
        return Progress(self._errand, self._reached, self.failure)

    def step(self, step: Step, frame: StereoFrame | None, now: float) -> Step:
        self._keeper.observe(step, frame)
        if step.event and step.event.name in _RECOVERABLE and self._script:
            step = replace(step, state="idle", event=None, reason="")
            self._follower.stop()
            self._bearings.doubt()
        if step.state == "fault":
            return step
        return super().step(step, frame, now)

    def after_rest(self) -> Activity:
        self._save_looks()
        return Idle()

    def _run(self) -> Script[None]:
        while self._errand.upcoming(self._reached, 1):
            yield from self._come_to_rest()
            if self._bearings.whereabouts is None:
                yield from self._find_itself()
            elif failure := (yield from self._take_leg(self._blocked)):
                if self._is_found or not failure.is_lost:
                    raise GiveUp(failure.reason)
                yield from self._find_itself(failure.reason)
            elif (leg := (yield from self._drive())) and leg.ending != "more":
                yield from self._settle(leg)

    def _come_to_rest(self) -> Script[None]:
        """And wait for the camera, which may now begin a new map."""
        self._follower.stop()
        waited = 0.0
        while self._step.v or self._step.omega or not (self._frame and self._step.tracks) or self._step.tracks.lost:
            waited = waited + self._dt
            tracks = self._step.tracks
            reason = event("vision_lost", cause=tracks.reason) if tracks and tracks.lost else None
            if waited > self._follower.settings.max_hold_time:
                raise GiveUp(reason.message if reason else "the camera sends no images")
            yield reason

    def _find_itself(self, reason: str = "") -> Script[None]:
        """First from where it stands, then through a whole turn on the spot, and last through a turn back."""
        self._recoveries += 1
        if self._recoveries > _MOST_RECOVERIES:
            raise GiveUp("the robot keeps losing its way here: teach this part again")
        yield from self._come_to_rest()
        keeper = self._keeper
        follower = self._follower
        goal = self._errand.upcoming(self._reached, 1)[0]
        belief = self._bearings.whereabouts
        doubts = self._bearings.doubts
        began = keeper.travelled
        memory = self._bearings.memory
        keeper.drop_leg()
        views = deque[Search]()
        evidence = SearchResult(None, ())
        last_yaw = math.inf
        is_asking = False
        turns = 0
        while not evidence.start:
            moved = began.inverse() @ keeper.travelled
            tracks = self._step.tracks
            if self._frame and tracks and not tracks.lost and abs(moved.yaw - last_yaw) > _LOOK_EVERY:
                view = follower.rig, self._step.T_base_camera, self._frame.left, moved
                views.append(Search(*view, (), goal, belief, memory, has_turned=turns > 1))
                last_yaw = moved.yaw
            if is_asking and self._answer:
                if not isinstance(content := self._answer[0], SearchResult):
                    raise GiveUp(content.reason if isinstance(content, Failure) else "the site gave no answer")
                evidence = content
                is_asking = False
                continue
            if views and not is_asking:
                self._post(views.popleft()._replace(evidence=evidence.evidence))
                is_asking = True
            elif not (is_asking or follower.is_active):
                if turns == len(_TURNS):
                    raise GiveUp(reason or _why_unsure(evidence))
                spin = Spin(np.zeros(2), 0.0, _TURNS[turns])
                follower.start(Trajectory(time_legs([spin], follower.settings.limits)))
                turns, last_yaw = turns + 1, math.inf if turns else last_yaw
            if doubts != self._bearings.doubts:
                return
            yield None if follower.is_active else event("finding")
        here = evidence.start.pose @ began.inverse() @ keeper.travelled
        self._bearings.whereabouts = evidence.start._replace(pose=here)
        self._is_found = True

    def _take_leg(self, blocked: tuple[TopometricPose, ...]) -> Script[Failure | None]:
        """The robot may drive on along its present leg meanwhile."""
        start = self._bearings.whereabouts
        asked_at = self._keeper.travelled
        reached = self._reached
        if start is None:
            return None
        self._save_looks()
        goals = self._errand.upcoming(reached, _GOALS_AHEAD)
        content, route = yield from self._ask(Plan(self._follower.rig, start, goals, self._errand.wait > 0, blocked))
        while not (self._step.tracks and not self._step.tracks.lost) and self._bearings.whereabouts:
            yield None
        if isinstance(content, Leg) and route and self._bearings.whereabouts:
            self._keeper.set_off(content, route, asked_at.inverse() @ self._keeper.travelled, start, self._step)
            self._blocked = blocked
            self._passed = 0
            yield None
        return content if isinstance(content, Failure) else None

    def _drive(self) -> Script[Leg | None]:
        """Leg after leg, until one ends. Gives that, or None if it must find itself first."""
        keeper = self._keeper
        lost_for = 0.0
        has_asked = False
        while (leg := keeper.leg) and self._follower.is_active and self._bearings.whereabouts:
            while self._passed < len(leg.passes) and keeper.metres >= leg.passes[self._passed]:
                self._passed += 1
                self._arrive()
            held_by = self._step.event.name if self._step.event else ""
            lost_for = lost_for + self._dt if held_by in _BLIND else 0.0
            next_goal = min([*leg.passes[self._passed :], math.inf]) - keeper.metres
            is_due = (
                leg.ending == "more" and leg.metres[-1] - keeper.metres < _ASK_AHEAD and next_goal > _CLEAR_OF_GOALS
            )
            if lost_for > _LOST_FOR:
                if held_by != "vision_lost":  # a turn on the spot shows it the floor, and where it is
                    self._bearings.doubt()
                return None
            if keeper.unmatched > _UNMATCHED:
                self._bearings.doubt()
            elif self._is_in_the_way:
                yield from self._overcome()
            elif is_due and not has_asked and keeper.is_cruising(self._step):
                has_asked = (yield from self._take_leg(self._blocked)) is not None
            else:
                yield None
        return keeper.leg if self._step.state == "arrived" and self._bearings.whereabouts else None

    def _overcome(self) -> Script[None]:
        """Round the obstacle; or another way; or hold."""
        obstacle = self._keeper.ahead(self._follower.gap + self._follower.settings.robot_radius)
        cause = yield from self._get_past()
        if cause and obstacle and (yield from self._take_leg((*self._blocked, obstacle))):
            yield from self._hold(f"{cause}, and no other way leads there")

    def _settle(self, leg: Leg) -> Script[None]:
        """Stand until the looks have told where it is. If that is off the place, the next leg mends it."""
        waited = 0.0
        keeper = self._keeper
        name = self._errand.names[self._reached % len(self._errand.names)]
        fixes = keeper.fixes
        while waited < _SETTLING_TIME or (waited < _GLANCE_TIME and not keeper.is_confirmed(fixes)):
            waited += self._dt
            yield event("finding")
        if leg.ending != "place" or not self._bearings.whereabouts:
            return
        if keeper.unmatched > _UNMATCHED_AT_PLACE and not self._has_looked_around:
            self._has_looked_around = True
            with suppress(GiveUp):  # a place may have nothing to know it by, and then the tracker's word stands
                yield from self._find_itself()
            return
        x, y, yaw = Pose2(*leg.frames[-1].tolist()).inverse() @ keeper.pose
        self._settlings += 1
        if (math.hypot(x, y) > _ON_THE_PLACE or abs(yaw) > _ON_THE_PLACE_YAW) and self._settlings <= _MOST_SETTLINGS:
            return
        keeper.renew_place(self._step, self._frame)
        self._arrive()
        self._save_looks()
        waited = 0.0
        while waited < self._errand.wait and self._errand.upcoming(self._reached, 1):
            waited += self._dt
            yield event("waiting", place=name)

    def _arrive(self) -> None:
        self._reached = self._reached + 1
        self._settlings = 0
        self._recoveries = 0
        self._blocked = ()
        self._is_found = False
        self._has_looked_around = False

    def _save_looks(self) -> None:
        if experiences := self._keeper.learner.take():
            self._outbox.append((0, Learn(experiences)))


def _why_unsure(finding: SearchResult) -> str:
    if finding.is_ambiguous:
        return "this spot looks like several on the site: move the robot to a more distinctive one"
    return "the robot does not recognise where it is: put it on a taught route that leads to that place"
