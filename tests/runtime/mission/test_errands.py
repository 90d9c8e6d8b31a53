import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from runtime.core.geometry import Pose2
from runtime.localisation.matcher import KeyframeMatcher
from runtime.localisation.registration import Registration
from runtime.map.queries import Experience, Learn, SearchResult
from runtime.map.topometric import TopometricPose
from runtime.mission.request import Request
from runtime.trajectory.trajectory import Trajectory
from services.logs.reader import Log
from services.logs.replay import replay
from services.logs.report import report_html
from services.simulation import slow_computer
from tests.sites import LIMITS, copy_of_site, error_at, robot_on

PARCEL = (Pose2(2.3, 0.05, 0.3), (0.3, 0.3, 0.3))
BARRIER = (Pose2(2.3, 0.0), (0.3, 1.1, 0.5))


@pytest.fixture
def places(tmp_path):
    return copy_of_site(tmp_path)


def arrives(robot, places, name):
    outcome, (error, error_deg) = robot.go(name), error_at(robot, places[name])
    return outcome == "arrived" and error < 0.02 and error_deg < 1


def events(robot):
    return {event.name for _, _, event in robot.ticks if event}


def test_it_turns_off_at_a_crossing_and_learns_the_way_back(tmp_path, places):
    with robot_on(tmp_path, places["kitchen"]) as robot:
        assert arrives(robot, places, "dock")
        trail, speeds = np.array(robot.trail), np.array([v for v, _, _ in robot.ticks])
        assert trail[:, 0].max() < 1.3
        assert np.median(speeds[speeds > 0.1]) < 0.27
        assert speeds[np.hypot(trail[:, 0] - 1.2, trail[:, 1]) < 0.4].min() > 0.08

        assert arrives(robot, places, "kitchen")
        robot.ticks.clear()
        assert arrives(robot, places, "dock")
        assert max(v for v, _, _ in robot.ticks) > 0.35
    assert sorted(path.name for path in tmp_path.iterdir()) == ["hall.npz", "side.npz", "site.db"]


def test_carried_it_looks_around_then_steers_round_a_box_and_all_that_replays(tmp_path, places):
    log = tmp_path / "run.mcap"
    with robot_on(tmp_path, places["kitchen"], [PARCEL], log=log) as robot:
        assert robot.stand(2.5).site_pose
        robot.carry_to(Pose2(0.6, 0.3, -2.0))
        assert robot.tick().site_pose is None
        robot.trail.clear()
        assert arrives(robot, places, "far end")
        trail = np.array(robot.trail)
    assert np.hypot(*(trail[:, :2] - PARCEL[0][:2]).T).min() > 0.2 + 0.15 + 0.05
    assert np.abs(trail[:, 1]).max() < 1.0
    assert replay(Log(log), Log(log).setup).summary()["identical"]
    assert "something is in the way" in report_html(Log(log))


def test_with_no_way_round_it_takes_the_other_route_and_with_none_it_holds_and_says_why(tmp_path, places):
    boxes = [BARRIER]
    with robot_on(tmp_path, places["dock"], boxes, corridor=0.3) as robot:
        assert arrives(robot, places, "far end")
        assert min(pose.y for pose in robot.trail) < -1.1
    with robot_on(tmp_path, places["dock"], [(Pose2(0.9), BARRIER[1])], corridor=0.2) as robot:
        assert "the way is blocked (" in (outcome := robot.go("kitchen", patience=12))
        assert "no other way" in outcome
        assert robot.sim.body.pose.x < 0.45


def test_a_place_stays_where_it_was_named_though_a_look_of_it_was_learned_wrongly(tmp_path, places):
    with robot_on(tmp_path, places["far end"] @ Pose2(0, -0.2)) as robot:
        robot.stand(0.6)
        mark = robot.robot.loop.apply(Request("place"))
        ((goal, _),) = robot.site.resolve(["far end"])
        wrong = Experience(TopometricPose(goal, 0.0, Pose2(0.05)), mark.T_base_camera, mark.snapshot, 0.004)
        robot.site.answer(Learn((wrong,)))
    with robot_on(tmp_path, places["far end"] @ Pose2(0.05, -0.2)) as robot:
        assert arrives(robot, places, "far end")


@pytest.mark.parametrize("can_find_itself", [True, False])
def test_having_recognised_nothing_on_the_way_it_looks_around_first(tmp_path, places, monkeypatch, can_find_itself):
    with robot_on(tmp_path, Pose2(2.5)) as robot:
        found = robot.stand(2.5).site_pose
        monkeypatch.setattr(Registration, "is_usable", False)
        if can_find_itself:
            robot.parts.localiser.begin_at(found.moved(Pose2(0, 0.2), 0.0))
        else:
            monkeypatch.setattr(robot.site, "search", lambda _: SearchResult(None, ()))
        assert robot.go("far end") == "arrived"
        assert error_at(robot, places["far end"])[0] < 0.05
        assert can_find_itself or np.ptp(np.unwrap([pose.yaw for pose in robot.trail])) > 6


def test_off_the_site_it_only_turns_and_then_refuses(tmp_path, places):
    with robot_on(tmp_path, Pose2(1.0), seed=42) as robot:
        assert "does not recognise" in robot.go("dock")
        assert np.hypot(*(np.array(robot.trail)[:, :2] - (1, 0)).T).max() < 0.02
        assert robot.tick().state == "idle"


@pytest.mark.parametrize("may_detour", [False, True])
def test_follow_keeps_to_its_path_unless_it_is_asked(tmp_path, may_detour):
    with robot_on(tmp_path, Pose2(1.0), [PARCEL]) as robot:
        robot.robot.loop.apply(Request("follow", Trajectory.from_waypoints([(2.8, 0)], LIMITS), may_detour=may_detour))
        while (tick := robot.tick()).is_driving and tick.inputs.now < (40 if may_detour else 8):
            pass
        assert tick.state == ("arrived" if may_detour else "holding")
        assert (max(abs(pose.y) for pose in robot.trail) > 0.3) == may_detour
        assert not may_detour or error_at(robot, Pose2(3.8))[0] < 0.04


@pytest.mark.parametrize("phase", ["finding", "planning", "driving", "waiting"])
def test_a_pause_and_a_stop_act_in_every_phase(tmp_path, places, phase):
    with robot_on(tmp_path, places["dock"] if phase != "finding" else Pose2(0.5, 0, 2.5)) as robot:
        robot.stand(0 if phase == "finding" else 2.5)
        robot.send("dock" if phase == "waiting" else "far end", "kitchen", wait=30)
        while True:
            tick = robot.tick()
            if (
                abs(tick.v + tick.omega) > 0.2
                if phase in ("finding", "driving")
                else tick.event and tick.event.name == phase
            ):
                break
        for action in ("pause", "stop"):
            robot.robot.loop.apply(Request(action))
            robot.stand(0.7 if action == "pause" else 0)
            robot.ticks.clear()
            tick = robot.stand(1.5)
            assert not any(v or omega for v, omega, _ in robot.ticks)
            assert (tick.state, tick.is_driving) == (("holding", True) if action == "pause" else ("idle", False))


def test_a_door_that_stays_shut_fails_the_errand_and_the_next_is_taken_without_a_reset(tmp_path, places):
    boxes = [(Pose2(0.9), BARRIER[1])]
    with robot_on(tmp_path, places["dock"], boxes, corridor=0.2, max_hold_time=6.0) as robot:
        assert "the way is blocked (" in robot.go("kitchen")
        tick = robot.tick()
        assert (tick.state, tick.mission.state, tick.is_driving) == ("idle", "failed", False)
        boxes.clear()
        assert arrives(robot, places, "kitchen")


@pytest.mark.parametrize("offset", [Pose2(0.004), Pose2(-0.003, 0.003), Pose2(0, -0.004, 0.004)])
def test_sent_to_the_place_that_it_is_on_it_stays(tmp_path, places, offset):
    with robot_on(tmp_path, places["dock"] @ offset) as robot:
        found = robot.stand(2.5).site_pose
        robot.parts.localiser.begin_at(found.moved(Pose2(0, 0.012), 0.0))
        assert arrives(robot, places, "dock")
        assert not any(v or omega for v, omega, _ in robot.ticks)


def test_on_a_slow_computer_it_drives_slower_says_so_and_arrives(tmp_path, places, monkeypatch):
    """Each reading of the clock costs 35 ms, and each wide search 0.3 s, which is more than a moving loop may take."""
    readings = itertools.count()
    searches = []
    elsewhere = KeyframeMatcher.elsewhere
    monkeypatch.setattr(KeyframeMatcher, "elsewhere", lambda *given: searches.append(0) or elsewhere(*given))
    monkeypatch.setattr(
        slow_computer, "time", SimpleNamespace(thread_time=lambda: 0.035 * next(readings) + 0.3 * len(searches))
    )
    with robot_on(tmp_path, places["dock"], slowdown=1.0) as robot:
        robot.stand(5)
        assert arrives(robot, places, "far end")
        assert [warning.name for warning in robot.tick().warnings] == ["slow_computer"]
        assert np.median([v for v, _, _ in robot.ticks if v > 0.1]) == pytest.approx(0.21, abs=0.03)
