"""The real executive and its table, among parts and workers that do whatever they like."""

from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.sim.camera import D435
from runtime.control.order import Course, Feedback
from runtime.core.events import Event
from runtime.core.geometry import Pose2
from runtime.core.limits import Limits
from runtime.costmap.costmap import Surroundings
from runtime.costmap.local_map import LocalMap
from runtime.localisation.state import FollowLeg, Localisation, OnLeg
from runtime.map.queries import Answer, Bypass, Detour, Failure, Plan, SearchResult
from runtime.map.topometric import TopometricPose
from runtime.map.workers import Workers
from runtime.mission.errand import Errand
from runtime.mission.executive import Executive
from runtime.mission.mission import OUTCOMES, State
from runtime.mission.settings import MissionSettings
from runtime.mission.table import state_table
from runtime.odometry.load import Budget
from runtime.trajectory.trajectory import Trajectory
from runtime.values import Twist
from tests.runtime.made_up import odometry, straight_leg

DT = 1.0
SETTINGS = MissionSettings(Limits(), 0.2, patience=20.0, answer_time=15.0, search_time=30.0, stall_time=150.0)
ERRAND = Errand(("a", "b"), ("A", "B"), wait=7.0)
TABLE = state_table(SETTINGS, ERRAND.wait)
ROUTE = Trajectory(np.outer([0.0, 2.0, 4.0], [1, 0.3, 0, 0, 0, 0]))
HERE = TopometricPose("hall", 0.0, Pose2())
FLOOR = Surroundings(LocalMap(0.2), None)
MOST_WAYS = 6  # a site that always had one more leg or detour could keep a robot driving for ever, and rightly

HOLDS = ("obstacle", "unseen_detour", "vision_lost", "uncertain")
phases = st.fixed_dictionaries(
    {
        "seconds": st.sampled_from([1, 2, 5, 40]),
        "workers": st.sampled_from(
            ["place", "more", "glance", "silent", "fails", "lost", "nonsense", "no route", "late"]
        ),
        "control": st.sampled_from(["drives", "drives", "stuck", "deaf", "stray", "no_features", *HOLDS]),
        "localiser": st.sampled_from(["sure", "sure", "beside", "unmatched", "lost", "searching", "finds", "deaf"]),
        "odometry": st.sampled_from(["fine", "fine", "blind", "rolling", "cruising", "displaced"]),
    }
)


class World:
    def __init__(self, state):
        self.workers = Workers()
        self.executive = Executive(D435, self.workers, SETTINGS, 0)
        self.executive.go(ERRAND)
        self.mission = self.executive.mission
        self.mission.state = state
        self.mission.course = Course(ROUTE)
        self.mission.task = FollowLeg(straight_leg([0.0, 1.0], ending="place"))
        self.feedback = Feedback(self.mission.course, "following", route=ROUTE)
        self.ways = 0

    def step(self, phase):
        order = self.executive.update(
            self._odometry(phase["odometry"]), FLOOR, self._locate(phase["localiser"]), Budget()
        )
        self.feedback = self._control(order, phase["control"])
        self.executive.hear(self.feedback, None)
        while self.workers.questions:
            self._answer(*self.workers.questions.popleft(), phase["workers"])
        return order

    def _odometry(self, mood):
        changes = {
            "blind": {"seen": None, "blindness": Event("vision_lost", "hold", "it is dark")},
            "rolling": {"command": Twist(0.0, 1.0)},
            "cruising": {"command": Twist(0.3 * self.feedback.is_active, 0.0)},
            "displaced": {"is_displaced": True},
        }
        return odometry(dt=DT, **changes.get(mood, {}))

    def _locate(self, mood):
        task = None if mood == "deaf" else self.executive.task
        pose = None if mood in ("lost", "searching") else HERE
        on_leg = None
        if pose and isinstance(task, FollowLeg):
            on_leg = OnLeg(
                task.leg, Pose2(0.1 * (mood == "beside")), 0, 5.0 * (mood == "unmatched"), mood == "sure", 1, 0, None
            )
        return Localisation(task, pose, None, on_leg, mood == "searching", mood == "finds", "it is unsure")

    def _control(self, order, mood):
        before = self.feedback
        if mood == "deaf":
            return before
        if order.course is not before.course:
            return Feedback(order.course, "following" if order.course else "idle", route=ROUTE)
        if not before.is_active or mood == "stuck":
            return before
        if mood in HOLDS:
            return before._replace(state="holding", event=Event(mood, "hold", mood), held_for=before.held_for + DT)
        if mood != "drives":
            return before._replace(state="fault", event=Event(mood, "fault", mood))
        state = "arrived" if before.route_time >= ROUTE.duration else "following"
        return before._replace(state=state, event=None, held_for=0.0, route_time=before.route_time + DT)

    def _answer(self, ticket, question, mood):
        content = {"fails": Failure("no"), "lost": Failure("lost", True), "nonsense": SearchResult(None, ())}.get(mood)
        if not content:
            self.ways += 1
            ending = mood if mood in ("more", "glance") else "place"
            content = Bypass(1.0) if isinstance(question, Detour) else straight_leg([0.0, 1.0], ending=ending)
        assert isinstance(question, Plan | Detour)
        if mood != "silent" and self.ways <= MOST_WAYS:
            self.workers.deliver(Answer(ticket - (mood == "late"), content), None if mood == "no route" else ROUTE)


def test_the_table_has_every_state_and_no_way_of_failing_leads_in_a_circle_of_its_own():
    assert {*TABLE, *OUTCOMES} == set(get_args(State))
    for state, row in TABLE.items():
        assert 0 < row.deadline < 300
        assert row.on_failure != state


@pytest.mark.parametrize("first", TABLE)
@settings(max_examples=40)
@given(script=st.lists(phases, min_size=1, max_size=6))
def test_each_state_ends_by_its_deadline_and_so_does_the_mission(first, script):
    world = World(first)
    moods = [phase for phase in script for _ in range(phase["seconds"])]
    stayed = 0.0
    for step in range(int((MOST_WAYS + 4) * SETTINGS.stall_time / DT)):
        before = world.mission.state
        was_fresh = world.mission.seconds == 0
        order = world.step(moods[step % len(moods)])
        if world.mission.has_ended:
            break
        stayed = DT if was_fresh else stayed + DT
        assert stayed <= TABLE[before].deadline + DT + ROUTE.duration * (before == "driving")
        assert order.otherwise.state == "holding"
    assert world.mission.state in ("arrived", "failed", "stopped")
    assert bool(world.mission.reason) or world.mission.state != "failed"
    ending = world.step(script[0])
    assert (ending.course, ending.hand, ending.otherwise.event) == (None, None, None)


FINE = {"workers": "place", "control": "drives", "localiser": "sure", "odometry": "fine"}


@pytest.mark.parametrize(
    ("change", "states", "reason"),
    [
        ({}, ["planning", "settling", "waiting", "stopping", "planning", "settling", "arrived"], ""),
        ({"workers": "silent"}, ["planning", "failed"], "gave no answer"),
        ({"workers": "nonsense"}, ["planning", "failed"], "does not fit"),
        ({"odometry": "blind"}, ["failed"], "it is dark"),
        ({"localiser": "searching"}, ["localising", "failed"], "gave no answer"),
        ({"localiser": "lost"}, ["localising", "failed"], "it is unsure"),
    ],
)
def test_the_ways_through_the_table(change, states, reason):
    world = World("stopping")
    world.mission.course = None
    visited = ["stopping"]
    while not world.mission.has_ended:
        world.step(FINE | change)
        visited += [world.mission.state] * (world.mission.state not in (visited[-1], "driving"))
    assert (visited[1:], reason in world.mission.reason) == (states, True)


def test_a_pause_stops_the_clock():
    world = World("planning")
    world.executive.pause()
    for _ in range(1000):
        order = world.step(FINE)
    assert (world.mission.state, order.is_paused, order.otherwise.event.name) == ("planning", True, "paused")
