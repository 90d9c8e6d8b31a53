"""The experiments of the Mirage paper on exact points, and docking on rendered images."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial

import cv2
import numpy as np

from hal.sim.camera import D435
from hal.sim.target import with_target
from hal.sim.worlds import build_world
from runtime.control.mirage import Gains, blazic
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, camera_mount, invert, rigid, rotation_vector, wrap_angle
from runtime.errors import Refused
from runtime.localisation.docking import Target, plan_docking
from runtime.mission.request import Request
from runtime.vision.algebra import lens_of, move_camera, point_jacobian
from runtime.vision.mirage import Degenerate, View, pose_error, projection
from services.bench.navigation import FreshRobot
from services.bench.runner import Job, Result
from services.config.setup import Setup

_MOUNTS = [camera_mount(y=0.5), camera_mount(y=-0.5)]
_K = projection(D435, np.eye(4))[:, :3]
_PNP = {"EPnP": cv2.SOLVEPNP_EPNP, "SQPnP": cv2.SOLVEPNP_SQPNP, "iterative": cv2.SOLVEPNP_ITERATIVE}


def _moved(T: Floats, points: Floats) -> Floats:
    return np.asarray(points @ T[:3, :3].T + T[:3, 3])


def _free_twist(T_actual_desired: Floats) -> Floats:
    """For a vehicle with no constraints: the (velocity, turn rate) in its own frame that takes it straight there."""
    return np.append(T_actual_desired[:3, 3], rotation_vector(T_actual_desired[:3, :3]))


def views_of(points: Floats, T_actual_desired: Floats, mounts: list[Floats]) -> list[View]:
    seen = (_moved(invert(mount) @ T_actual_desired, points) @ _K.T for mount in mounts)
    return [View(projection(D435, mount), points, q[:, :2] / q[:, 2:]) for mount, q in zip(mounts, seen, strict=True)]


def _pnp(flag: int, views: list[View]) -> Floats:
    """The iterative solver starts from the desired pose. Left to itself, it puts noisy points behind the camera."""
    desired = invert(_MOUNTS[0])
    start = cv2.Rodrigues(desired[:3, :3])[0], desired[:3, 3:].copy(), flag == cv2.SOLVEPNP_ITERATIVE
    try:
        is_solved, turn, shift = cv2.solvePnP(views[0].points, views[0].pixels.copy(), _K, np.zeros(4), *start, flag)
    except cv2.error as error:
        raise Degenerate from error
    if not is_solved:
        raise Degenerate
    return np.asarray(_MOUNTS[0] @ rigid(cv2.Rodrigues(turn)[0], shift[:, 0]))


SOLVERS: dict[str, Callable[[list[View]], Floats]] = {
    "Mirage, two cameras": pose_error,
    "Mirage, one camera": lambda views: pose_error(views[:1]),
} | {name: partial(_pnp, flag) for name, flag in _PNP.items()}


def noise_table(trials: int) -> dict[str, dict[int, float | None]]:
    """Median position error in metres at 20 px of noise, for a 4 m cube 6 m ahead. OpenCV's solvers get one camera."""
    table: dict[str, dict[int, float | None]] = {name: {} for name in SOLVERS}
    for count in (4, 20, 50, 100):
        random, errors = np.random.default_rng(count), {name: list[float]() for name in SOLVERS}
        for _ in range(trials):
            T, points = (
                Pose2(*random.uniform(-1, 1, 3) * [1, 1, 0.3]).matrix(),
                random.uniform([4, -2, -2], [8, 2, 2], (count, 3)),
            )
            views = [view._replace(pixels=random.normal(view.pixels, 20)) for view in views_of(points, T, _MOUNTS)]
            for name, solve in SOLVERS.items():
                try:
                    errors[name].append(math.dist(invert(solve(views))[:3, 3], invert(T)[:3, 3]))
                except Degenerate:
                    errors[name].append(math.inf)
        for name, values in errors.items():
            table[name][count] = (
                median if (median := float(np.median(np.nan_to_num(values, nan=1e9, posinf=1e9)))) < 1e6 else None
            )
    return table


def solve_times() -> dict[int, float]:
    """Milliseconds, by the number of points in each of two cameras."""
    times = {}
    for count in (100, 1000, 10_000, 100_000):
        views, laps = (
            views_of(np.random.default_rng(0).uniform([4, -2, -2], [8, 2, 2], (count, 3)), np.eye(4), _MOUNTS),
            [],
        )
        for _ in range(5):
            started = time.perf_counter()
            pose_error(views)
            laps.append(time.perf_counter() - started)
        times[count] = 1000 * min(laps)
    return times


def rolled_start(is_image_based: bool, roll_deg: float = 30.0) -> Floats:
    """Rows (t, x, y, z, roll) of a free vehicle that starts 2 m behind its goal, which is 1 m from a square."""
    square, mount = (
        np.array([(1.0, y, z) for y, z in ((0.3, 0.3), (0.3, -0.3), (-0.3, -0.3), (-0.3, 0.3))]),
        camera_mount(),
    )
    T, rows = camera_mount(x=-2, roll=math.radians(roll_deg)), []
    desired = views_of(square, np.eye(4), [mount])[0].pixels
    for t in np.arange(0, 10, 0.02):
        vehicle = T @ invert(mount)
        rows.append((t, *vehicle[:3, 3], math.atan2(vehicle[2, 1], vehicle[2, 2])))
        if is_image_based:
            J = np.vstack([point_jacobian(lens_of(D435), tuple(q), 1.0) for q in _moved(invert(T), square)])
            error = views_of(square, invert(vehicle), [mount])[0].pixels - desired
            move_camera(T, -0.02 * np.linalg.pinv(J) @ error.ravel())
        else:
            move_camera(vehicle, 0.02 * _free_twist(pose_error(views_of(square, invert(vehicle), [mount]))))
            T = vehicle @ mount
    return np.array(rows)


def sine_path() -> Floats:
    """Rows (t, x, y, reference x, reference y). The paper gives only the start: (-30, 2) at 0.561 rad."""
    points, pose, rows = np.random.default_rng(0).uniform([10, -5, -5], [20, 5, 5], (20, 3)), Pose2(-32, -2, 0), []
    for t in np.arange(0, 25, 0.02).tolist():
        slope, bend = 0.2 * math.pi * math.cos(0.1 * math.pi * t), -0.02 * math.pi**2 * math.sin(0.1 * math.pi * t)
        target = Pose2(t - 30, 2 + 2 * math.sin(0.1 * math.pi * t), math.atan(slope))
        rows.append((t, *pose[:2], *target[:2]))
        # The paper's cameras have no edge to their view, and so here the target rides ahead of the robot.
        ahead = _moved((target.inverse() @ pose).matrix(), points)
        error = Pose2.from_matrix(pose_error(views_of(ahead, (pose.inverse() @ target).matrix(), _MOUNTS)))
        v, omega = blazic(error, math.hypot(1, slope), bend / (1 + slope**2), Gains())
        pose = pose @ Pose2.arc(0.02 * v, 0.02 * omega)
    return np.array(rows)


def settling_time(rows: Floats, within: float = 0.01) -> float:
    errors = np.hypot(*(rows[:, 1:3] - rows[:, 3:5]).T)
    return float(rows[errors > within, 0].max())


def dock_once(job: Job) -> Result:
    """From 2 m before the target, up to 30 cm aside and 10 degrees off."""
    random, target, setup = np.random.default_rng(job["seed"]), Target(**job["target"]), Setup(controller="mirage")
    start = Pose2(target.distance - 2, *random.uniform(-1, 1, 2) * [0.3, math.radians(10)])
    room = build_world("office", np.linspace([-2, 0], [1, 0], 30), job["seed"])
    with closing(FreshRobot(with_target(room, target, Pose2()), job["seed"], start, setup)) as drive:
        try:
            route, dock_goal = plan_docking(target, D435, setup.T_base_camera, drive.frame(), setup.follower.limits)
            state, _ = drive.run(Request("follow", route, dock_goal=dock_goal))
        except Refused as refusal:
            state = f"refused: {refusal}"
        end = drive.sim.body.pose
    return {"state": state, "error": math.hypot(end.x, end.y), "error_deg": abs(math.degrees(wrap_angle(end.yaw)))}
