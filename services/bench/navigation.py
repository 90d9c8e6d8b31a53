"""Planned routes on a map, obstacles, and teach and repeat, each scored by the simulator's truth."""

import math
import tempfile
import time
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from hal.floor_maps import load_floor_map
from hal.sim.body import Body, BodySettings
from hal.sim.camera import CameraSettings, SimCamera
from hal.sim.map_world import map_world
from hal.sim.robot import SimRobot
from hal.sim.scene import Scene
from hal.sim.worlds import build_world
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2
from runtime.core.limits import Limits
from runtime.errors import Refused
from runtime.mapping.teacher import Teacher
from runtime.mission.request import Request
from runtime.planning.planner import plan_route
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame
from services.bench.runner import Job, Progress, Result
from services.config.setup import Setup
from services.config.tables import LogSettings
from services.robot.hardware import sim_hardware
from services.robot.robot import Robot
from services.simulation.metrics import score
from services.simulation.scenario import Scenario
from services.simulation.trial import run_trial
from services.taught.files import save_route
from services.taught.localiser import RouteLocaliser

_SHORTEST = 8.0
_LONGEST = 20.0
_CONVERGED = 2.0  # metres after a start beside the route
_LONGEST_HOLD = 5.0
_SETUP = Setup()


def drive_to_random_goal(job: Job) -> Result:
    floor = load_floor_map(Path(job["map"]))[0]
    random = np.random.default_rng(job["seed"])
    places = floor.points(np.argwhere(floor.clearances > 0.45)[:, ::-1].astype(float))
    for _ in range(200):
        (x, y), goal = random.choice(places, 2).tolist()
        start = Pose2(x, y, random.uniform(-3, 3))
        started = time.perf_counter()
        try:
            plan = plan_route(load_floor_map(Path(job["map"]))[0], start, (*goal, random.uniform(-3, 3)), 0.2, Limits())
        except Refused:
            continue
        if _SHORTEST < plan.route.length < _LONGEST:
            seconds = time.perf_counter() - started
            path = np.column_stack([plan.route.x, plan.route.y])
            trial = run_trial(plan.route, Scenario(seed=job["seed"]), scene=map_world(floor, start, path, job["seed"]))
            return {"state": trial.state, "reason": trial.reason, "planning_time": seconds, **score(trial)}
    raise Refused(f"the map has no routes of {_SHORTEST:g} to {_LONGEST:g} m: use another")


def loop_route(metres: float) -> Trajectory:
    corners = [
        (2, 0),
        (4.4, 0.2),
        (5.4, 1.4),
        (4.6, 2.9),
        (1.8, 2.6),
        (-0.8, 2.9),
        (-1.9, 1.5),
        (-1.2, 0.25),
        (0, 0, 0),
    ]
    scale = metres / Trajectory.from_waypoints(corners).length
    return Trajectory.from_waypoints([(scale * x, scale * y, *yaw) for x, y, *yaw in corners])


@cache
def loop_world(metres: float, name: str, seed: int, is_changed: bool) -> Scene:
    route = loop_route(metres)
    return build_world(name, np.column_stack([route.x, route.y]), seed, is_changed=is_changed)


class FreshRobot:
    """A robot that has just been switched on, somewhere."""

    def __init__(self, scene: Scene, seed: int, pose: Pose2, setup: Setup = _SETUP) -> None:
        self.sim = SimRobot(scene, seed, _SETUP.T_base_camera, CameraSettings(), BodySettings(), _SETUP.base)
        self.sim.body.put(pose)
        self.robot = Robot(sim_hardware(self.sim, setup), setup, LogSettings(enabled=False))
        self.robot.open()
        self.close = self.robot.close

    def run(self, request: Request) -> tuple[str, Floats]:
        """Gives how it ended, and the true path."""
        self.robot.loop.apply(request)
        path = []
        moved_at = self.sim.body.now()
        while (tick := self.robot.tick()).is_driving and tick.inputs.now - moved_at < _LONGEST_HOLD:
            path.append(self.sim.body.pose)
            moved_at = tick.inputs.now if tick.state == "following" else moved_at
        for _ in range(15):
            self.robot.tick()
        return f"{tick.state} {tick.reason}".strip(), np.reshape(path, (-1, 3))

    def frame(self) -> StereoFrame:
        while not (frame := self.robot.tick().inputs.frame):
            pass
        return frame

    def repeat(self, localiser: RouteLocaliser) -> tuple[str, Floats]:
        try:
            return self.run(
                Request("follow", *localiser.join(self.sim.camera.rig, self.frame(), _SETUP.T_base_camera, Limits()))
            )
        except Refused as refusal:
            return f"refused: {refusal}", np.zeros((0, 3))


def teach_loop(metres: float, world: str, seed: int, file: Path) -> Floats:
    """Gives the true path."""
    with closing(FreshRobot(loop_world(metres, world, seed, False), seed, Pose2())) as drive:
        teacher = drive.robot.loop.apply(Request("teach"))
        _, path = drive.run(Request("follow", loop_route(metres)))
        drive.robot.loop.apply(Request("finish"))
        if isinstance(teacher, Teacher):
            save_route(teacher.route(), file)
    return path


def repeat_laps(localiser: RouteLocaliser, scene: Scene, taught_path: Floats, start: Pose2, laps: int) -> list[Result]:
    steps = np.linspace(taught_path[:-1, :2], taught_path[1:, :2], 10).reshape(-1, 2)
    tree = KDTree(steps)
    results = list[Result]()
    with closing(FreshRobot(scene, 999, start)) as drive:
        for _ in range(laps):
            state, path = drive.repeat(localiser)
            travelled = np.cumsum(np.hypot(*np.diff(path[:, :2], axis=0, prepend=path[:1, :2]).T))
            errors = tree.query(path[:, :2].compress(travelled > (0 if results else _CONVERGED), axis=0))[0]
            results.append({"state": state, "rms": float(np.sqrt(np.mean(errors**2))) if len(errors) else None})
    return results


def count_fixes(localiser: RouteLocaliser, scene: Scene, poses: list[Pose2]) -> Result:
    """The taught world drifts by a few centimetres, so a fix within 15 cm is the right place."""
    camera = SimCamera(Body(BodySettings(), 0), scene, CameraSettings(), 0)
    counts = {"right": 0, "wrong": 0, "refused": 0}
    for index, pose in enumerate(poses):
        try:
            _, leg = localiser.join(camera.rig, camera.photograph(index, pose), _SETUP.T_base_camera, Limits())
        except Refused:
            counts["refused"] += 1
            continue
        found = leg.topometric(0, Pose2()).pose
        counts["right" if math.hypot(*(pose.inverse() @ found)) < 0.15 else "wrong"] += 1
    return counts


def teach_and_repeat(metres: float, laps: int, starts: int, progress: Progress) -> Result:
    world = "office"
    seed = 100
    random = np.random.default_rng(100)
    same, changed = (loop_world(metres, world, seed, is_changed) for is_changed in (False, True))
    with tempfile.TemporaryDirectory() as folder:
        path = teach_loop(metres, world, seed, file := Path(folder) / "loop.npz")
        localiser = RouteLocaliser(file)
        megabytes = file.stat().st_size / 1e6
    beside = Pose2(0, 0.3, math.radians(15))
    progress(0.15)
    result = {
        "metres": localiser.route.length,
        "megabytes": megabytes,
        "laps": repeat_laps(localiser, same, path, beside, laps),
    }
    progress(0.75)
    result["changed"] = repeat_laps(localiser, changed, path, beside, 1)

    def places(offsets: list[Pose2]) -> list[Pose2]:
        return [Pose2(*random.choice(path[: len(path) * 9 // 10])) @ offset for offset in offsets]

    near = places([Pose2(0, *random.uniform(-1, 1, 2) * beside[1:]) for _ in range(starts)])
    astray = places(
        [Pose2(0, *random.choice([-1, 1], 2) * random.uniform([0.6, 0], [2.5, 3])) for _ in range(4 * starts)]
    )
    astray = [pose for pose in astray if np.hypot(*(path[:, :2] - pose[:2]).T).min() > 0.55][:starts]
    cases = {
        "same place": (same, near),
        "changed place": (changed, near),
        "off the route": (same, astray),
        "another world": (loop_world(metres, world, seed + 1, False), near),
    }
    progress(0.9)
    fixes = {case: {"localiser": count_fixes(localiser, *where)} for case, where in cases.items()}
    return result | {"fixes": fixes}
