"""Whatever the parts hold when a run begins, the checkpoint gives them back."""

import base64
import pickle
import zlib
from pathlib import Path

import numpy as np
import pytest

from hal.sim.camera import D435
from runtime import InputError, Trajectory
from runtime.control.controllers import CONTROLLERS
from runtime.core import geometry
from runtime.core.geometry import Pose2
from runtime.localisation.docking import DockGoal, Target
from runtime.mission.request import Request
from services.logs.checkpoint import checkpoint_message, code_digest, logged_handover, logged_parts, take_checkpoint
from services.logs.coding import decode, encode
from tests.sites import copy_of_site, robot_on

STRAIGHT = Trajectory.from_waypoints([(1.0, 0.0)])


def assert_it_comes_back(parts):
    message = decode(encode(checkpoint_message(take_checkpoint(parts, is_whole=True))))
    again = logged_parts(message)
    assert again.handover == logged_handover(message, D435) == parts.handover
    assert again.executive.mission.report == parts.executive.mission.report
    grid = again.costmap._grid
    assert len(grid.things) == 0 or np.shares_memory(grid.things, grid._things)


@pytest.mark.parametrize("controller", sorted(CONTROLLERS.keys() - {"truth"}))
def test_with_each_controller(bench, controller):
    robot = bench("sim", control={"controller": controller}).set_off(seconds=0.15)
    assert_it_comes_back(robot.daemon.robot.loop.parts)


def test_in_the_middle_of_a_search_a_leg_and_a_docking(tmp_path):
    places = copy_of_site(tmp_path)
    with robot_on(tmp_path, places["dock"]) as robot:
        robot.send("far end")
        for state in ("localising", "driving"):
            while robot.tick().mission.state != state:
                pass
            robot.stand(0.3)
            assert_it_comes_back(robot.parts)
        robot.robot.loop.apply(Request("stop"))
        robot.robot.loop.apply(Request("follow", STRAIGHT, dock_goal=DockGoal(Target(), Pose2(-1.0))))
        robot.tick()
        assert_it_comes_back(robot.parts)


@pytest.mark.parametrize("thing", [print, Path("a"), geometry.invert, b"cut"])
def test_it_builds_nothing_but_the_runtimes_own_classes(thing):
    image = thing if isinstance(thing, bytes) else pickle.dumps(thing)
    with pytest.raises(InputError, match="checkpoint is damaged"):
        logged_parts({"code": code_digest(), "parts": base64.b64encode(zlib.compress(image))})
