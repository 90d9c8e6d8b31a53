"""Simple things to build with, and to lay in a robot's way. A pose's x axis is the direction of travel."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hal.engine.building import Surface, plain
from runtime.core.arrays import Floats, Image
from runtime.core.geometry import Pose2

SILL_HEIGHT = 0.012  # the most that a Kobuki is made to climb
RAMP_SLOPE = math.radians(5)
RAMP_LENGTH = 3.0

_SILL_DEPTH = 0.08
_WIDTH = 1.2
_HALVES = [[0, 1, 2], [0, 2, 3]]
_SQUARE = np.array([(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0)])


def sheet(corner: ArrayLike, right: ArrayLike, up: ArrayLike, picture: Image, size: float | None = None) -> Surface:
    """The picture fills it, or repeats every `size` metres."""
    sides = np.array([right, up], float)
    copies = np.linalg.norm(sides, axis=1) / size if size else 1.0
    return Surface((np.asarray(corner) + _SQUARE @ sides)[_HALVES], (_SQUARE * copies)[_HALVES], picture)


def box(size: ArrayLike, picture: Image) -> Surface:
    """Centred on the origin."""
    x, y, z = np.diag(np.asarray(size, float))
    sides = [(y, z, x), (-y, z, -x), (-x, z, y), (x, z, -y), (x, y, z), (-x, y, -z)]
    return _joined([sheet((out - right - up) / 2, right, up, picture) for right, up, out in sides])


def sill(pose: Pose2) -> Surface:
    """A door's, with edges bevelled at 1 in 2."""
    half, bevel = _SILL_DEPTH / 2, 2 * SILL_HEIGHT
    profile = [(-half, 0), (bevel - half, SILL_HEIGHT), (half - bevel, SILL_HEIGHT), (half, 0)]
    return _extruded(np.array(profile), plain(0.45)).moved(pose.matrix())


def ramp(pose: Pose2, picture: Image) -> Surface:
    """Centred on `pose`: a third up, a third level, and a third down."""
    third = RAMP_LENGTH / 3
    top = third * math.tan(RAMP_SLOPE)
    profile = [(-1.5 * third, 0), (-third / 2, top), (third / 2, top), (1.5 * third, 0)]
    return _extruded(np.array(profile), picture).moved(pose.matrix())


def _extruded(profile: Floats, picture: Image) -> Surface:
    """Four points (x, z), drawn out along y."""
    right, across = np.insert(profile, 1, -_WIDTH / 2, axis=1), np.array([0, _WIDTH, 0])
    tops = [sheet(right[i], right[i + 1] - right[i], across, picture, 2.0) for i in range(3)]
    ends = [Surface(side[_HALVES], np.zeros((2, 3, 2)), picture) for side in (right[::-1], right + across)]
    return _joined(tops + ends)


def _joined(parts: list[Surface]) -> Surface:
    corners, uv = np.concatenate([part.corners for part in parts]), np.concatenate([part.uv for part in parts])
    return replace(parts[0], corners=corners, uv=uv)
