"""One small taught site for all tests: a hall, and a side route that crosses it.

        kitchen
           |
dock ------+---> hall ---+
           |             |
           +<--- side ---+
"""

import math
import shutil
import tempfile
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from hal.sim.robot import SimRobot
from hal.sim.scene import FACE, box
from hal.sim.worlds import build_world
from runtime.core.geometry import Pose2
from runtime.core.limits import Limits
from runtime.trajectory.trajectory import Trajectory
from services.simulation.scenario import Scenario
from services.simulation.site_robot import SiteRobot

LIMITS = Limits(cruise_speed=0.5)
SCENARIO = Scenario(follower={"limits": LIMITS}, camera={"rate_hz": 15})
QUARTER = math.pi / 2
FREE_FLOOR = np.array([(x, y) for x in np.arange(0, 4.1, 0.4) for y in (-1.2, -0.6, 0, 0.6)] + [(1.2, 1.3)])
HALL = [(4.0, 0, 0)]
SIDE = [
    (0, 0, -QUARTER),
    (0, -0.6, -QUARTER),
    (-0.6, -1.2, math.pi),
    (-2.2, -1.2, math.pi),
    (-2.8, -0.6, QUARTER),
    (-2.8, 1.3, QUARTER),
]


@cache
def room(seed=41):
    return build_world("office", FREE_FLOOR, seed)


@contextmanager
def robot_on(folder, pose, boxes=(), seed=41, log=None, slowdown=0.0, **follower):
    scene, scenario = (
        room(seed),
        SCENARIO.model_copy(update={"follower": SCENARIO.follower.model_copy(update=follower)}),
    )

    def things(_):
        return np.concatenate([np.zeros(0, FACE), *(box(at, size, scene.obstacle_material) for at, size in boxes)])

    sim = SimRobot(scene, 41, scenario.T_base_camera, scenario.camera, scenario.body, scenario.base, things)
    sim.body.put(pose)
    with closing(SiteRobot(sim, scenario.setup(), folder, log, slowdown)) as robot:
        robot.ticks, robot.trail = [], []
        robot.watch = lambda tick: (
            robot.ticks.append((tick.v, tick.omega, tick.event)),
            robot.trail.append(sim.body.pose),
        )
        yield robot


@cache
def _taught():
    folder = tempfile.TemporaryDirectory()
    with robot_on(Path(folder.name), Pose2()) as robot:
        places = {"dock": robot.place("dock")}
        robot.teach("hall", Trajectory.from_waypoints(HALL, LIMITS))
        places["far end"] = robot.place("far end")
        robot.teach("side", Trajectory.from_waypoints(SIDE, LIMITS))
        places["kitchen"] = robot.place("kitchen")
        robot.stand(1)
    return folder, places


def copy_of_site(folder):
    """Gives the places' true poses."""
    source, places = _taught()
    shutil.copytree(source.name, folder, dirs_exist_ok=True)
    return places


def error_at(robot, place):
    x, y, yaw = place.inverse() @ robot.sim.body.pose
    return math.hypot(x, y), abs(math.degrees(yaw))
