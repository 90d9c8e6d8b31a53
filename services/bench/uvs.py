"""The experiments of Shademan's chapters 7 and 8, on a simulated six-joint arm that sees exact points."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from hal.sim.arm import arm_camera
from hal.sim.camera import D435
from runtime.core.arrays import Bools, Floats
from runtime.core.geometry import invert, rigid
from runtime.errors import Refused
from runtime.uvs.database import NEIGHBOURS, Database
from runtime.uvs.jacobian import GEMAN_MCCLURE, LEAST_SQUARES, TUKEY, fit_local_model
from runtime.uvs.planner import MARGIN, Space, plan_view_path, room_in_image
from runtime.uvs.servo import RobustServo, damped_step, find_outliers, goal_angles
from runtime.uvs.tasks import Reacher
from runtime.uvs.trifocal import TrifocalServo
from services.bench.runner import Result

KINDS = ("lost", "offset", "swapped")
NOISE = 0.3

_SPAN, _SAMPLES, _SIZE = 0.2, 5000, (D435.width, D435.height)
_MOST_STEP = 0.02  # radians a frame
_TARGET = np.array(
    [(1.45 + 0.15 * math.sin(2.4 * k), 0.2 * math.cos(0.63 * k), 0.65 + 0.2 * math.sin(0.63 * k)) for k in range(10)]
)
_PLATE = np.array([(0.75, y, z) for y, z in ((0.012, 0.3), (-0.012, 0.3), (-0.012, 0.67), (0.012, 0.67))])
# Rotation (xyz, degrees) and translation (m) of the goal, in the start camera's frame.
MOTIONS = {
    "translation": ((0, 0, 0), (0.054, 0.054, -0.054)),
    "along the axis": ((0, 0, 0), (0, 0, 0.179)),
    "general": ((-35.2, -14.5, -12.8), (0.086, 0.086, -0.086)),
    "85 degrees": ((0, 0, 85), (0, 0, 0.25)),
    "170 degrees": ((0, 0, 170), (0, 0, 0.25)),
}


def look(angles: Floats, points: Floats = _TARGET) -> Floats:
    T = invert(arm_camera(angles))
    seen = points @ T[:3, :3].T + T[:3, 3]
    return np.asarray(seen[:, :2] / seen[:, 2:] * D435.fx + [D435.cx, D435.cy])


def broyden(jacobian: Floats, joint_step: Floats, pixel_step: Floats, rate: float = 0.5) -> Floats:
    """Baseline: the least change that explains the last step."""
    surprise = np.nan_to_num(pixel_step - jacobian @ joint_step)
    return np.asarray(jacobian + rate * surprise[..., None] * joint_step / (joint_step @ joint_step + 1e-9))


def by_test_moves(see: Callable[[Floats], Floats], angles: Floats, size: float) -> Floats:
    """Baseline: move each joint alone, both ways."""
    moves = size * np.eye(len(angles))
    return np.stack([(see(angles + move) - see(angles - move)) / (2 * size) for move in moves], axis=-1)


@dataclass
class Sensor:
    """A tracker that is wrong about this share of its features, and does not say so."""

    random: np.random.Generator
    share: float = 0.0
    kind: str = "offset"
    noise: float = NOISE

    def spoil(self, pixels: Floats) -> tuple[Floats, Bools]:
        pixels, wrong = self.random.normal(pixels, self.noise), self.random.random(pixels.shape[:-1]) < self.share
        others = {"lost": 0 * pixels, "offset": pixels + 100 / math.sqrt(2), "swapped": np.roll(pixels, 3, axis=-2)}
        return np.where(wrong[..., None], others[self.kind], pixels), wrong


def _explored(
    random: np.random.Generator, lower: Floats, upper: Floats, points: Floats = _TARGET
) -> tuple[Floats, Floats]:
    angles = random.uniform(lower, upper, (_SAMPLES, 6))
    return angles, np.array([look(sample, points) for sample in angles])


def _run(reacher: Reacher, angles: Floats, see: Callable[[Floats], Floats], limits: tuple[Floats, Floats]) -> Floats:
    """The joint vectors on the way, until it arrives or gives up."""
    path = [angles]
    try:
        while len(path) < 1500 and (step := reacher.steer(path[-1], see(path[-1]))) is not None:
            path.append((path[-1] + step * min(_MOST_STEP / max(np.abs(step).max(), 1e-9), 1)).clip(*limits))
    except Refused:
        pass
    return np.array(path)


def _pixel_error(angles: Floats, goal: Floats, points: Floats = _TARGET) -> float:
    return float(np.sqrt(np.square(look(angles, points) - look(goal, points)).sum(axis=1).mean()))


def jacobian_errors(trials: int) -> Result:
    """Median errors against that of the clean least-squares fit, by kind and share of outliers."""
    random = np.random.default_rng(100)
    clean = Database(*_explored(random, np.full(6, -_SPAN), np.full(6, _SPAN)))
    queries, times = random.uniform(-_SPAN / 2, _SPAN / 2, (trials, 6)), []
    cases = [(query, clean.nearest(query, NEIGHBOURS), by_test_moves(look, query, 1e-5)) for query in queries]

    def measure(sensor: Sensor, estimator: int) -> Result:
        errors, found, replaced = [], [], []
        for query, near, true in cases:
            (pixels, _), started = sensor.spoil(clean.pixels[near]), time.perf_counter()
            model = fit_local_model(clean.angles[clean.nearest(query, NEIGHBOURS)] - query, pixels, estimator)
            times.extend([time.perf_counter() - started] * (estimator == GEMAN_MCCLURE))
            errors.append(np.linalg.norm((model.jacobian - true).reshape(-1, 6), 2))
            seen, wrong = sensor.spoil(look(query))
            if wrong.any():
                found.append(find_outliers(model, seen)[wrong].mean())
                replaced.append(np.hypot(*(model.pixels - look(query))[wrong].T).max())
        return {
            "error": float(np.median(errors)),
            "found": float(np.median(found or [1])),
            "replaced_px": float(np.median(replaced or [0])),
        }

    base, table = measure(Sensor(random), LEAST_SQUARES)["error"], {}
    for kind in KINDS:
        for share in (0.1, 0.2, 0.3, 0.4):
            estimators = {"Geman-McClure": GEMAN_MCCLURE, "Tukey": TUKEY, "least squares": LEAST_SQUARES}
            rows = {name: measure(Sensor(random, share, kind), estimator) for name, estimator in estimators.items()}
            table[f"{kind} {share:.0%}"] = rows["Geman-McClure"] | {
                name: row["error"] / base for name, row in rows.items()
            }
    return {"table": table, "estimate_ms": 1000 * float(np.median(times))}


def reaching(goals: int) -> dict[str, int]:
    """How many goals each method reaches within 2 px, with 30 % outliers in its samples and in what it sees."""
    random, limits = np.random.default_rng(101), (np.full(6, -1.5 * _SPAN), np.full(6, 1.5 * _SPAN))
    angles, pixels = _explored(random, np.full(6, -_SPAN), np.full(6, _SPAN))
    reached = dict.fromkeys(["robust", "least squares", "Broyden", "test moves"], 0)
    for index in range(goals):
        sensor, (start, goal) = (
            Sensor(random, 0.3, KINDS[index % 3]),
            random.uniform(-0.75 * _SPAN, 0.75 * _SPAN, (2, 6)),
        )
        database, wanted = Database(angles, sensor.spoil(pixels)[0]), random.normal(look(goal), NOISE)

        def see(at: Floats, sensor: Sensor = sensor) -> Floats:
            return sensor.spoil(look(at))[0]

        reached["robust"] += (
            _pixel_error(_run(Reacher(RobustServo(database, wanted)), start, see, limits)[-1], goal) < 2
        )
        for name in list(reached)[1:]:
            at, seen, J = start, see(start), by_test_moves(see, start, 0.05)
            for _ in range(60):
                J = database.model_at(at, LEAST_SQUARES).jacobian if name == "least squares" else J
                step = (0.2 * damped_step(J, seen - wanted)).clip(-_MOST_STEP, _MOST_STEP)
                at, before, seen = (at + step).clip(*limits), seen, see(at + step)
                J = broyden(J, step, seen - before) if name == "Broyden" else J
            reached[name] += _pixel_error(at, goal) < 2
    return reached


def planning(runs: int) -> Result:
    """A post stands between the views. Only pairs whose direct servo is occluded count, judged by the true geometry."""
    random, span = np.random.default_rng(102), np.array([0.4, 0.3, 0.3, 0.5, 0.3, 0.1])
    target = _TARGET.mean(axis=0) + (_TARGET - _TARGET.mean(axis=0)) * 0.3
    points, limits = np.vstack([target, _PLATE]), (-span, span)
    angles, pixels = _explored(random, -span, span, points)
    sensor = Sensor(random, 0.1)
    pixels = sensor.spoil(pixels)[0]

    def room(at: Floats) -> float:
        return room_in_image(look(at, target), look(at, _PLATE), _SIZE)

    def see(at: Floats) -> Floats:
        return sensor.spoil(look(at, points))[0]

    kept, paths = list[bool](), []
    for _ in range(100 * runs):
        if len(kept) == runs:
            break
        start, goal = (side * np.array([0.28, 0, 0, -0.38, 0, 0]) + random.uniform(-0.05, 0.05, 6) for side in (1, -1))
        database, wanted = Database(angles, pixels), np.vstack([look(goal, target), np.full((4, 2), np.nan)])
        direct = _run(Reacher(RobustServo(database, wanted)), start, see, limits)
        if min(map(room, direct)) > 0 or min(room(start), room(goal)) < 2.5 * MARGIN:
            continue
        try:
            path = plan_view_path(Space(database, 4, _SIZE, *limits), start, goal_angles(database, wanted, *limits))
            driven = _run(Reacher(RobustServo(database, wanted), path), start, see, limits)
        except Refused:
            driven = start[None]
        kept.append(_pixel_error(driven[-1], goal, target) < 2 and min(map(room, driven)) >= MARGIN)
        paths = [list(map(room, way)) for way in (direct, driven)]
    return {"kept": sum(kept), "runs": len(kept), "direct_room": paths[0], "planned_room": paths[1]}


def three_views(name: str, noise: float) -> Floats:
    """The error in pixels at each frame."""
    random, (turn, shift), start = np.random.default_rng(103), MOTIONS[name], np.array([0, -0.35, 0.35, 0, 0, 0])
    wanted = arm_camera(start) @ rigid(Rotation.from_euler("xyz", turn, degrees=True).as_matrix(), shift)
    guess = start + np.radians([0, 0, 0, 0, 0, turn[2]])
    goal = least_squares(lambda angles: (arm_camera(angles) - wanted).ravel(), guess).x
    limits, sensor = (np.minimum(start, goal) - 0.25, np.maximum(start, goal) + 0.25), Sensor(random, noise=noise)
    angles, pixels = _explored(random, *limits)
    database, goal_view = Database(angles, sensor.spoil(pixels)[0]), sensor.spoil(look(goal))[0]
    servo = TrifocalServo(database, goal_view, sensor.spoil(look(start))[0], goal_angles(database, goal_view, *limits))
    path = _run(Reacher(servo), start, lambda at: sensor.spoil(look(at))[0], limits)
    return np.array([_pixel_error(at, goal) for at in path])
