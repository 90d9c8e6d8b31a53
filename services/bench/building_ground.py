"""`bench autonomy` in a world from a file. Only its light changes, and the engine has nothing that walks."""

import math
from functools import cache

import numpy as np

from hal.engine.building import Building
from hal.engine.files import load_building, place
from hal.engine.robot import EngineRobot
from hal.sim.camera import CameraSettings
from hal.sim.robot import SimRobot
from runtime.core.geometry import Pose2
from runtime.errors import InputError, Refused
from runtime.planning.planner import plan_route
from services.bench.grounds import LIMITS, SCENARIO, Lesson

_TAUGHT, _SHORTEST, _LONGEST = 60.0, 10.0, 20.0  # metres in all, and of one lesson
_PLANNED_RADIUS, _END_ROOM = 0.35, 0.8
_ATTEMPTS = 500


@cache
def _laid_out(world: str, seed: int) -> tuple[Building, list[Lesson]]:
    """Planned routes from one random spot to the next, which overlap and cross as they happen to."""
    building, random = load_building(world), np.random.default_rng([seed, 43])
    building = place(building, Pose2(*random.choice(building.open_floor(_END_ROOM)).tolist()))
    points, lessons, start, metres = building.open_floor(_END_ROOM), list[Lesson](), Pose2(), 0.0
    for goal in map(tuple, random.choice(points, _ATTEMPTS).tolist()):
        if metres > _TAUGHT:
            return building, lessons
        try:
            plan = (
                plan_route(building.floor_map, start, goal, _PLANNED_RADIUS, LIMITS)
                if math.dist(goal, start[:2]) < _LONGEST
                else None
            )
        except Refused:
            continue
        if plan and _SHORTEST < plan.route.length < _LONGEST:
            waypoints = [(start @ Pose2(*point))[: len(point)] for point in plan.waypoints]
            lessons.append(Lesson(start, list(waypoints)))
            start, metres = start @ plan.route.at(plan.route.duration).pose, metres + plan.route.length
    raise InputError(f"no {_TAUGHT:g} m of routes were found: check that the world is that large")


class BuildingGround:
    def __init__(self, world: str, seed: int, camera: CameraSettings) -> None:
        self._building, self.lessons = _laid_out(world, seed)
        self._seed = seed
        self._camera = camera

    def robot(self, day: int, pose: Pose2) -> SimRobot:
        parts = SCENARIO.T_base_camera, self._camera, SCENARIO.body, SCENARIO.base, SCENARIO.follower.robot_radius
        robot = EngineRobot(self._building, self._seed, *parts, light_seed=self._seed + 1000 * abs(day))
        robot.body.put(pose)
        return robot

    def put_box(self, pose: Pose2 | None) -> bool:
        return False

    def send_person(self, across: Pose2, when: float) -> bool:
        return False

    def gaps(self, robot: SimRobot) -> tuple[float, float, float]:
        return getattr(robot.body, "clearance", math.inf), math.inf, 0.0

    def has_room(self, pose: Pose2) -> bool:
        return bool(
            self._building.floor_map.clearance_at(np.array([pose[:2]]))[0] > SCENARIO.follower.robot_radius + 0.08
        )
