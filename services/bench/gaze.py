"""The scenes of the gaze report on exact points, and a moving head against a fixed camera on rendered images."""

import math

import numpy as np

from runtime.core.arrays import Floats
from runtime.gaze.springs import SpringHead, age_weight, bearings, distance_weight
from services.bench.runner import Job
from services.bench.tracking import FIRST_SEED, SHORT, place

_SERVO_SPEED = 6.18
_HALF_VIEW = np.radians([98, 73]) / 2
_PERIOD = 0.05
_RAMP_TIME = 0.5
_ENOUGH = 15


def settle(points: Floats, seconds: float = 3.0) -> Floats:
    """The angles (right, down) over time, of the report's head, with tilt outside pan and no edge to its view."""
    head, angles = SpringHead(_SERVO_SPEED, len(points), is_pan_outside=False), []
    for _ in range(round(seconds / _PERIOD)):
        head.pull(points, np.ones(len(points)), _PERIOD)
        angles.append(head.angles)
    return np.array(angles)


def ball(random: np.random.Generator, count: int, radius: float) -> Floats:
    directions = random.normal(size=(count, 3))
    return np.asarray(
        radius * directions / np.linalg.norm(directions, axis=1)[:, None] * random.random((count, 1)) ** (1 / 3)
    )


def scenes(seed: int) -> dict[str, tuple[Floats, tuple[float, ...], tuple[float, ...], float, float]]:
    """Points, the base's start and end, its mean speed, and the distance past which a point is seen too obliquely."""
    random = np.random.default_rng(seed)
    around = random.uniform(0, math.tau, 100)
    ring = np.column_stack([2.5 * np.cos(around), 2.5 * np.sin(around), np.full(100, 5)])
    patches = [random.uniform([x - 1, -1, 1], [x + 1, 1, 1], (count, 3)) for x, count in ((-2, 45), (0, 10), (2, 45))]
    return {
        "sphere": (ball(random, 100, 5) + np.array([0, 0, 8]), (-17, 0, 0), (17, 0, 0), 0.5, math.inf),
        "torus": (ring + ball(random, 100, 0.5), (0, 0, 0), (0, 0, 8), 0.5, math.inf),
        "patched wall": (np.vstack(patches), (-2, 0, 0), (2, 0, 0), 0.2, 2.0),
    }


def feature_score(name: str, is_moving: bool, seed: int = FIRST_SEED) -> float:
    """Eq. 4.1, the points in view weighted by distance. The mean is over the stroke, as the report compares it."""
    points, start, end, speed, furthest = scenes(seed)[name]
    head, ages, scores = SpringHead(_SERVO_SPEED, _ENOUGH, is_pan_outside=False), np.zeros(len(points)), []
    for phase in (phases := np.arange(0, 1, _PERIOD * speed / math.dist(start, end))):
        offsets = points - start - np.subtract(end, start) * (1 - math.cos(math.pi * phase)) / 2
        distances = np.linalg.norm(offsets, axis=1)
        in_view = (np.abs(bearings(offsets, head.rotation)) < _HALF_VIEW).all(axis=1) & (distances <= furthest)
        ages = (ages + _PERIOD) * in_view
        scores.append(distance_weight(distances[in_view]).sum())
        if is_moving:
            head.pull(offsets[in_view], age_weight(ages[in_view], _RAMP_TIME), _PERIOD)
    return float(np.average(scores, weights=np.sin(math.pi * phases)))


def head_jobs(seeds: int) -> list[Job]:
    """The last seed in the gallery goes through the Dynamixel driver."""
    jobs = []
    for label, head in (("fixed camera", None), ("moving head", {})):
        for n in range(seeds):
            scenario = {"world": "gallery", "seed": FIRST_SEED + n, "head": head}
            scenario |= {"servos": {"driver": "dynamixel"}} if n == seeds - 1 else {}
            jobs.append({"group": "gallery", "label": label, "route": "SS", "scenario": scenario})
        for route in SHORT[:seeds]:
            scenario = place(route, 0, None) | {"head": head}
            jobs.append({"group": "ordinary worlds", "label": label, "route": route, "scenario": scenario})
    return jobs
