"""The costmap outlives a run."""

import math
from contextlib import closing

import pytest

from hal.sim.robot import SimRobot
from hal.sim.rooms import Room
from hal.sim.scene import distance_to
from runtime.core.geometry import Pose2
from runtime.mission.request import Request
from runtime.trajectory.trajectory import Trajectory
from services.logs.reader import Log
from services.logs.replay import replay
from services.simulation.site_robot import SiteRobot
from tests.sites import SCENARIO

BOX = Pose2(1.4, 0.47)


@pytest.mark.parametrize(("height", "is_logged"), [(0.12, True), (0.2, False)])
def test_a_low_box_that_it_has_passed_is_not_touched_after_a_stop(tmp_path, height, is_logged):
    scene = Room(5, ahead=4.0).with_pictures().with_box(BOX, (0.25, 0.25, height)).scene()
    sim = SimRobot(scene, 5, SCENARIO.T_base_camera, SCENARIO.camera, SCENARIO.body, SCENARIO.base)
    log = tmp_path / "run.mcap" if is_logged else None
    with closing(SiteRobot(sim, SCENARIO.setup(), tmp_path, log)) as robot:
        gaps = []
        robot.watch = lambda _: gaps.append(distance_to(scene.footprints(), sim.body.pose[:2]) - 0.2)
        robot.robot.loop.apply(Request("follow", Trajectory.from_waypoints([(BOX.x, 0, 0)])))
        while robot.tick().is_driving:
            pass
        robot.robot.loop.apply(Request("stop"))
        robot.stand(2)
        toward_it = Trajectory.from_waypoints([(0, 0, math.pi / 2), (0, 0.8, math.pi / 2)])
        robot.robot.loop.apply(Request("follow", toward_it))
        tick = robot.stand(7)
    assert (tick.state, tick.event.name) == ("holding", "obstacle")
    assert sim.body.pose.yaw > 1.3
    assert min(gaps) > 0.05
    if log:  # of the second run alone, which never saw the box
        assert replay(Log(log), Log(log).setup).summary()["identical"]
