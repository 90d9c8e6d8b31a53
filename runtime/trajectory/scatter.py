"""What a row of points says about itself: whether it is a dense path, and how much of it is noise."""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, Ints

CLEAN = 0.001  # m of noise
_SAME_PLACE = 1e-4  # m
# A dense path has at least this many steps, and half of them are no longer than this many metres.
_DENSE = ((7, 0.15), (19, 0.26))
_TOLERANCES = (0.03, 0.06)  # m: the usual one, and the most that noise or a coarse grid may make of it
_WANDERS = (0.08, 0.25)  # m: a particle filter at rest drifts 20 cm to and fro in steps of 2 cm


class Scatter(NamedTuple):
    noise: float  # the sigma of a position
    wander: float  # going to and fro by less than this is standing still
    tolerance: float  # how far a fitted curve may be from the points
    is_grid: bool = False


def is_dense(xy: Floats) -> bool:
    steps = np.hypot(*_steps(xy).T)
    # The last stretch of a path that is replanned on the way may be a single step, from about where the robot is.
    starts_abreast = _SAME_PLACE < math.hypot(*xy[0]) < _DENSE[0][1] and xy[0, 0] < 0.04
    is_last_stretch = len(steps) >= (1 if starts_abreast else 2) and steps.max() <= _DENSE[0][1]
    return is_last_stretch or any(len(steps) >= count and np.median(steps) <= size for count, size in _DENSE)


def measure_scatter(xy: Floats) -> Scatter:
    steps = _steps(xy)
    if len(steps) < 2:
        return Scatter(0.0, _WANDERS[0], _TOLERANCES[0])
    before = steps[:-1]
    after = steps[1:]
    lengths = np.hypot(*steps.T)
    turns = np.arctan2(cross(before, after), np.sum(before * after, axis=1))

    # A cusp turns back once. Jitter does so again within a few steps.
    back = np.flatnonzero(np.abs(turns) > 0.6 * math.pi)
    back = back[1:][np.diff(back) <= 3]
    jitter = float(np.median(lengths[back])) if len(back) >= 3 else 0.0
    is_octant = np.abs(np.sin(4 * turns)) < 0.2  # a grid turns by multiples of 45 degrees
    if not jitter and is_octant.mean() > 0.8 and (is_octant & (np.abs(turns) > 0.7)).any():
        return Scatter(0.0, _WANDERS[0], float(np.clip(0.6 * np.percentile(lengths, 25), *_TOLERANCES)), True)

    # A point's offset from its neighbours' chord, differenced twice to remove bends, has a median size of 2.8 sigma.
    offsets = cross(before, after) / np.maximum(np.hypot(*(before + after).T), np.maximum(lengths[1:], lengths[:-1]))
    noise = max(float(np.median(np.abs(np.diff(offsets, 2)))) / 2.8 if len(offsets) > 4 else 0.0, jitter / 2)
    wander = np.clip(max(12 * noise, 22 * jitter), *_WANDERS)
    return Scatter(noise, float(wander), float(np.clip(3 * noise, *_TOLERANCES)))


def strides(xy: Floats, length: float) -> Ints:
    """The first row, and then each that is `length` from the one picked before it."""
    points = xy.tolist()
    picked = [0]
    for index, point in enumerate(points):
        if math.dist(point, points[picked[-1]]) >= length:
            picked.append(index)
    return np.array(picked)


def step_lengths(xy: Floats) -> Floats:
    return np.asarray(np.hypot(*np.diff(xy, axis=0).T))


def distances_along(xy: Floats) -> Floats:
    """Of each point from the first, by the straight lines between them."""
    return np.append(0, np.cumsum(step_lengths(xy)))


def points_at(stations: Floats, along: Floats, xy: Floats) -> Floats:
    """At these distances on the straight lines between `xy`, whose own distances are `along`."""
    return np.column_stack([np.interp(stations, along, axis) for axis in xy.T])


def cross(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])


def _steps(xy: Floats) -> Floats:
    steps = np.diff(xy, axis=0)
    return np.asarray(steps[np.hypot(*steps.T) > _SAME_PLACE])
