"""Where `bench autonomy` takes place: a world, the lessons in it, and how it changes from day to day."""

import math
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from hal.sim.camera import CameraSettings
from hal.sim.robot import SimRobot
from hal.sim.scene import FACE, Faces, Scene, box, distance_to, footprints
from hal.sim.worlds import build_world
from runtime.control.settings import FollowerSettings
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, moved_points
from runtime.core.limits import Limits
from runtime.trajectory.trajectory import Trajectory
from services.simulation.scenario import Scenario

LIMITS = Limits(cruise_speed=0.45)
SCENARIO = Scenario(follower=FollowerSettings(limits=LIMITS))
BOX = (0.3, 0.3, 0.3)

_QUARTER = math.pi / 2
_PERSON = (0.3, 0.5, 1.7)
_WALKING_SPEED = 1.0
_WALK = 3.0
# A ring of 22 by 12 m, two routes across it that cross, a way out and back, and a dead end.
_PLAN: list[list[tuple[float, ...]]] = [
    [(8, 0), (16, 0, 0), (18, 2, _QUARTER), (18, 10, _QUARTER), (16, 12, math.pi), (10, 12, math.pi)],
    [(-2, 12, math.pi), (-4, 10, -_QUARTER), (-4, 2, -_QUARTER), (-2, 0, 0), (3, 0, 0)],
    [(5, 0, 0), (7, 2, _QUARTER), (7.4, 8), (7, 16, _QUARTER)],
    [(7, 16, 0), (12, 16, 0), (13, 15, -_QUARTER), (13, 8, -_QUARTER), (11, 6, math.pi), (-8, 6, math.pi)],
    [(-8, 6, -_QUARTER), (-8, -2, -_QUARTER), (-6, -4, 0), (1, -4, 0), (2, -3, _QUARTER), (2, 9, _QUARTER)],
]


class Lesson(NamedTuple):
    """Each begins where the one before has ended, and a place is named there."""

    start: Pose2
    waypoints: list[Pose2 | tuple[float, ...]]  # in the world

    def route_from(self, pose: Pose2) -> Trajectory:
        """For a teacher who sees where the robot really stands."""
        points = [(pose.inverse() @ Pose2(*point))[: len(point)] for point in self.waypoints]
        points = [(0.0, 0.0, *point[2:]) if math.hypot(*point[:2]) < 0.25 else point for point in points]
        return Trajectory.from_waypoints(points, LIMITS)

    @property
    def path(self) -> Floats:
        route = self.route_from(self.start)
        return np.column_stack([moved_points(self.start, route.samples[:, 1:3]), route.yaw + self.start.yaw])


class Ground(Protocol):
    lessons: list[Lesson]

    def robot(self, day: int, pose: Pose2) -> SimRobot:
        """The same robot, on any day. Day 0 is that of the teaching; on those before, only the light differs."""

    def put_box(self, pose: Pose2 | None) -> bool:
        """Gives whether this world can have one."""

    def send_person(self, across: Pose2, when: float) -> bool:
        """Likewise."""

    def gaps(self, robot: SimRobot) -> tuple[float, float, float]:
        """From the robot's edge to anything that stands, and to the person; and the person's bearing."""

    def has_room(self, pose: Pose2) -> bool: ...


@cache
def _scene(world: str, seed: int, day: int) -> Scene:
    return build_world(world, np.vstack([lesson.path[:, :2] for lesson in _lessons()]), seed, is_changed=day)


@cache
def _lessons() -> list[Lesson]:
    starts = [Pose2(), *(Pose2(*waypoints[-1]) for waypoints in _PLAN)]
    return [Lesson(start, list(waypoints)) for start, waypoints in zip(starts, _PLAN, strict=False)]


class OwnGround:
    """In our simulator. Each day has other light, other shadows, and a fifth of the furniture moved."""

    def __init__(self, world: str, seed: int, camera: CameraSettings) -> None:
        self.lessons = _lessons()
        self._world = world
        self._seed = seed
        self._camera = camera
        self._box: Pose2 | None = None
        self._person = Pose2(), -math.inf

    def robot(self, day: int, pose: Pose2) -> SimRobot:
        self._scene = scene = _scene(self._world, self._seed, max(day, 0))
        self._walls = scene.footprints()
        self._person = (Pose2(), -math.inf)
        parts = SCENARIO.T_base_camera, self._camera, SCENARIO.body, SCENARIO.base
        robot = SimRobot(scene, self._seed, *parts, self._movers)
        robot.camera.change_scene(scene, self._seed + 1000 * abs(day))
        robot.body.put(pose)
        return robot

    def put_box(self, pose: Pose2 | None) -> bool:
        self._box = pose
        return True

    def send_person(self, across: Pose2, when: float) -> bool:
        self._person = across, when
        return True

    def gaps(self, robot: SimRobot) -> tuple[float, float, float]:
        pose = robot.body.pose
        radius = SCENARIO.follower.robot_radius
        person = self._person_at(robot.body.now())
        standing = distance_to(np.vstack([self._walls, footprints(self._movers(-math.inf))]), pose[:2]) - radius
        if not person:
            return standing, math.inf, 0.0
        x, y, _ = pose.inverse() @ person
        return standing, math.hypot(x, y) - radius - _PERSON[1] / 2, math.atan2(y, x)

    def has_room(self, pose: Pose2) -> bool:
        return distance_to(self._walls, pose[:2]) > SCENARIO.follower.robot_radius + 0.05

    def _person_at(self, t: float) -> Pose2 | None:
        walked = _WALKING_SPEED * (t - self._person[1])
        return self._person[0] @ Pose2(walked) if abs(walked) < _WALK else None

    def _movers(self, t: float) -> Faces:
        things = ((self._box, BOX), (self._person_at(t), _PERSON))
        return np.concatenate(
            [np.zeros(0, FACE), *(box(at, size, self._scene.obstacle_material) for at, size in things if at)]
        )
