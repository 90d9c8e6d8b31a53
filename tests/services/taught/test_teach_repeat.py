import math
import os
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hal.sim.worlds import build_world
from runtime import InputError, Limits, Trajectory
from runtime.core.geometry import Pose2, wrap_angle
from runtime.errors import Refused
from runtime.localisation.describers import XFeat, sift
from runtime.localisation.finder import PlaceFinder
from runtime.map.route import TaughtRoute
from runtime.mission.request import Request
from services.bench.navigation import FreshRobot, count_fixes, repeat_laps
from services.taught.files import load_route, route_path, save_route
from tests.scenes import SAMPLES

ROUTE = Trajectory.from_waypoints([(1.5, 0.1), (2.8, 0.8)])


def office(seed=40, is_changed=False):
    return build_world("office", ROUTE.samples[:, 1:3], seed, is_changed=is_changed)


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    with closing(FreshRobot(office(), 0, Pose2())) as drive:
        drive.robot.loop.apply(Request("teach"))
        _, path = drive.run(Request("follow", ROUTE))
        drive.robot.loop.apply(Request("finish"))
        save_route(drive.robot.loop.executive.teacher.route(), file := tmp_path_factory.mktemp("routes") / "bend.npz")
    return load_route(file), path


@pytest.fixture(params=["SIFT", "XFeat"])
def describer(request):
    if request.param == "SIFT":
        return sift
    if not (model := os.environ.get("TRAJSERVO_XFEAT")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no model: run make model, or set TRAJSERVO_XFEAT")
    return XFeat(Path(model))


def test_repeating_from_beside_the_start_in_a_changed_room(taught, describer):
    route, path = taught
    describers = dict.fromkeys([sift, describer])  # the service always has SIFT
    (lap,) = repeat_laps(
        PlaceFinder(route, *describers), office(is_changed=True), path, Pose2(0, -0.3, math.radians(15)), 1
    )
    assert lap["state"] == "arrived"
    assert lap["rms"] < 0.02


def test_it_finds_itself_midway_and_refuses_everywhere_else(taught, describer):
    route, path = taught
    finder, on_route = PlaceFinder(route, describer), [Pose2(*pose) for pose in path[:-80:50]]
    assert count_fixes(finder, office(), on_route)["right"] == len(on_route)
    astray = [on_route[2] @ Pose2(0, y, yaw) for y, yaw in ((-0.6, 0), (0, -0.7), (0, 3))] + [Pose2(*path[-1])]
    assert count_fixes(finder, office(), astray)["refused"] == len(astray)
    assert count_fixes(finder, office(41), on_route)["refused"] == len(on_route)


def test_a_describer_that_finds_nothing_loses_no_place(taught):
    def blind(image):
        return sift(np.zeros_like(image))

    route, path = taught
    for describers, right in (((blind,), 0), ((blind, sift), 1), ((sift, blind), 1)):
        assert count_fixes(PlaceFinder(route, *describers), office(), [Pose2(*path[100])])["right"] == right


def test_the_same_floor_and_ceiling_do_not_make_the_same_place(taught):
    route, path = taught
    emptied, on_route = replace(office(), faces=office().faces[:2]), [Pose2(*pose) for pose in path[:-80:50]]
    assert count_fixes(PlaceFinder(route, sift), emptied, on_route)["refused"] == len(on_route)


@pytest.mark.parametrize(
    "waypoints",
    [
        [(1, 0, 0), (1, 0, 1.57), (1, 1, 1.57), (1, 0.4, 1.57)],
        [(0, 0, -2), (-0.5, -1)],
        [(0.6, 0.2), (1.0, 0.9), (0.2, 1.2)],
    ],
)
def test_spins_and_reversals_are_repeated_as_taught(waypoints):
    driven = Trajectory.from_waypoints(waypoints)
    path = driven.samples[::3, 1:4] + np.random.default_rng(0).normal(0, 2e-4, (len(driven.t[::3]), 3))
    path = path[np.append(True, np.abs(np.diff(path, axis=0)).max(axis=1) > 0.004)]
    taught = TaughtRoute(None, None, path, *[None] * 6)
    again = Trajectory.from_waypoints(taught.waypoints_from(0, Pose2()), Limits())
    assert again.length == pytest.approx(driven.length, abs=0.04)
    assert again.duration < 1.5 * driven.duration
    assert abs(wrap_angle(again.yaw[-1] - driven.yaw[-1])) < 0.02
    assert np.linalg.norm(again.samples[:, None, 1:3] - path[:, :2], axis=2).min(axis=1).max() < 0.02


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
    assert (route.rig.width, round(route.length, 1), len(route.pictures) > 20) == (160, 0.3, True)
    (tmp_path / "cut.npz").write_bytes((SAMPLES / "taught-v1.npz").read_bytes()[:9000])
    shutil.copyfile(SAMPLES / "taught-v1.npz", tmp_path / "hall.npz")
    for name, cause in (("cut", "damaged"), ("yard", "there are: cut, hall"), ("../hall", "cannot name a route")):
        with pytest.raises(InputError, match=cause):
            load_route(route_path(tmp_path, name))
