"""Lengths, turns and cusps of paths on the floor."""

import math
from itertools import pairwise

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2

_NODE_STEP = 0.1  # metres between the nodes of a route
_SPIN_RADIUS = 0.1  # metres; a tighter curve counts as a turn on the spot
_LEAST_STRETCH = 0.02  # metres in one gear, or half radians on the spot; less is the tracker's noise


def metres_along(points: Floats) -> Floats:
    """For each row, which begins with x and y."""
    return np.append(0, np.cumsum(np.hypot(*np.diff(points[:, :2], axis=0).T)))


def distances_to(points: Floats, point: Floats | Pose2) -> Floats:
    """From each row, which begins with x and y, to one point or to the same row of as many."""
    return np.asarray(np.hypot(*(points[:, :2] - np.asarray(point)[..., :2]).T))


def turn_between(first: Floats, second: Floats | float) -> Floats:
    return np.abs((first - second + math.pi) % math.tau - math.pi)


def is_close(first: Pose2, second: Pose2, metres: float, radians: float) -> bool:
    x, y, yaw = first.inverse() @ second
    return math.hypot(x, y) < metres and abs(yaw) < radians


def cusps(poses: list[Pose2]) -> list[bool]:
    """Where the base changed gear, began or ended a turn on the spot, or stopped for good."""
    forward, _, turns = np.array([before.inverse() @ after for before, after in pairwise(poses)]).reshape(-1, 3).T
    is_spin = np.abs(forward) < _SPIN_RADIUS * np.abs(turns)
    modes = np.where(is_spin, 2 * np.sign(turns), np.sign(forward))
    sizes = np.abs(np.where(is_spin, turns / 2, forward))
    starts = np.flatnonzero(np.diff(modes, prepend=math.inf))
    starts = starts[np.add.reduceat(sizes, starts) > _LEAST_STRETCH]
    is_cusp = np.isin(np.arange(len(modes)), starts[1:][np.diff(modes[starts]) != 0])
    return [*is_cusp.tolist(), True]


def nodes_of(path: Floats) -> Floats:
    """Rows of x, y and metres along a taught path. Its cusps are kept as corners."""
    kept = [0]
    is_movable = False
    for index, is_cusp in enumerate(cusps([Pose2(*row) for row in path.tolist()])):
        distance = math.dist(path[index, :2], path[kept[-1], :2])
        if is_cusp and is_movable and distance < _NODE_STEP / 2:
            kept[-1] = index
            is_movable = False
        elif distance >= (_NODE_STEP / 2 if is_cusp else _NODE_STEP):
            kept.append(index)
            is_movable = not is_cusp
    return np.column_stack([path[kept, :2], metres_along(path)[kept]])
