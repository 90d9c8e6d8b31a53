import math
import shutil
from contextlib import closing
from dataclasses import replace

import pytest

from hal.sim.camera import D435, DEFAULT_MOUNT
from hal.sim.worlds import build_world
from runtime import InputError, Limits, Trajectory
from runtime.core.geometry import Pose2
from runtime.errors import Refused
from runtime.localisation.registration import Registration
from runtime.mission.request import Request
from services.bench.navigation import FreshRobot, count_fixes, repeat_laps
from services.taught.files import load_route, route_path, save_route
from services.taught.localiser import RouteLocaliser
from tests.scenes import SAMPLES

ROUTE = Trajectory.from_waypoints([(1.5, 0.1), (2.8, 0.8)])


def office(seed=40, is_changed=False):
    return build_world("office", ROUTE.samples[:, 1:3], seed, is_changed=is_changed)


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    with closing(FreshRobot(office(), 0, Pose2())) as drive:
        teacher = drive.robot.loop.apply(Request("teach"))
        _, path = drive.run(Request("follow", ROUTE))
        drive.robot.loop.apply(Request("finish"))
        save_route(teacher.route(), file := tmp_path_factory.mktemp("routes") / "bend.npz")
    return RouteLocaliser(file), path


def test_repeating_from_beside_the_start_in_a_changed_room(taught):
    localiser, path = taught
    (lap,) = repeat_laps(localiser, office(is_changed=True), path, Pose2(0, -0.3, math.radians(15)), 1)
    assert lap["state"] == "arrived"
    assert lap["rms"] < 0.02


def test_it_finds_itself_midway_and_refuses_everywhere_else(taught):
    localiser, path = taught
    on_route = [Pose2(*pose) for pose in path[:-80:50]]
    assert count_fixes(localiser, office(), on_route)["right"] == len(on_route)
    astray = [on_route[2] @ Pose2(0, y, yaw) for y, yaw in ((-0.6, 0), (0, -0.7), (0, 3))] + [Pose2(*path[-1])]
    assert count_fixes(localiser, office(), astray)["refused"] == len(astray)
    assert count_fixes(localiser, office(41), on_route)["refused"] == len(on_route)


def test_the_same_floor_and_ceiling_do_not_make_the_same_place(taught):
    localiser, path = taught
    on_route = [Pose2(*pose) for pose in path[:-80:50]]
    emptied = replace(office(), faces=office().faces[:2])
    assert count_fixes(localiser, emptied, on_route)["refused"] == len(on_route)


def test_a_repeat_that_recognises_nothing_for_two_metres_latches_a_fault(taught, monkeypatch):
    with closing(FreshRobot(office(), 0, Pose2())) as drive:
        request = Request("follow", *taught[0].join(D435, drive.frame(), DEFAULT_MOUNT, Limits()))
        monkeypatch.setattr(Registration, "is_usable", False)
        state, path = drive.run(request)
    assert state.startswith("fault no taught landmarks for 2.0 m")
    assert 1.9 < path[-1, 0] < 2.1


def test_the_dead_man_rule(bench):
    robot = bench("sim")
    robot.run(0.2)
    with pytest.raises(Refused, match="not being taught"):
        robot.daemon.robot.loop.apply(Request("drive", speeds=(0.2, 0)))
    robot.ask("teach")
    robot.daemon.robot.loop.apply(Request("drive", speeds=(5.0, 0)))
    asked = robot.body.now()
    assert robot.run(2).state == "idle"
    assert max(tick.v for tick in robot.ticks) == 0.3
    assert robot.moving_until - asked < 1.0


def test_version_1_opens_and_damage_is_named(tmp_path):
    route = load_route(SAMPLES / "taught-v1.npz")
    assert (route.rig.width, round(route.length, 1), len(route.landmarks[0]) > 10) == (160, 0.3, True)
    (tmp_path / "cut.npz").write_bytes((SAMPLES / "taught-v1.npz").read_bytes()[:9000])
    shutil.copyfile(SAMPLES / "taught-v1.npz", tmp_path / "hall.npz")
    for name, cause in (("cut", "damaged"), ("yard", "there are: cut, hall"), ("../hall", "cannot name a route")):
        with pytest.raises(InputError, match=cause):
            load_route(route_path(tmp_path, name))
