"""Histograms of gradient directions (Lowe 2004), which stay alike when a corner is seen from elsewhere."""

import math

import numpy as np

from runtime.core.arrays import Floats, Image, Ints, kernel, lean_kernel
from runtime.core.lanes import LANES, load, maximum, store, total
from runtime.vision.algebra import pair
from runtime.vision.landmarks import Records, picture_of
from runtime.vision.patches import at_level, cut_patch, plane_of

_LEVEL = 1
_PITCH = 1.5  # pixels of that level between a patch's samples
_CELLS = 4
_DIRECTIONS = 8
_LENGTH = _CELLS * _CELLS * _DIRECTIONS
_AXES = np.array([(math.cos(a), math.sin(a)) for a in np.arange(_DIRECTIONS) * math.tau / _DIRECTIONS], np.float32)
# The share of each row, or column, in each cell. The outermost ring of a patch only feeds the gradients.
_SHARES = (1 - np.abs(np.linspace(-0.8, _CELLS - 0.2, LANES) - np.arange(_CELLS)[:, None])).clip(0).astype(np.float32)
_SHARES[:, [0, -1]] = 0


@lean_kernel
def _histogram(patch: Floats, sums: Floats, out: Floats) -> None:
    """Square roots, of zero mean and unit length: a dot product is a correlation, and no one edge rules it."""
    sums.fill(0)
    for row in range(1, LANES - 1):
        at = row * LANES
        gu = load(patch, at + 1) - load(patch, at - 1)
        gv = load(patch, at + LANES) - load(patch, at - LANES)
        half = maximum(maximum(gu, gu * -1.0), maximum(gv, gv * -1.0)) * 0.6
        for cell in range(_CELLS):
            if _SHARES[cell, row] > 0:
                for direction in range(_DIRECTIONS):
                    along = maximum(gu * _AXES[direction, 0] + gv * _AXES[direction, 1] - half, 0)
                    to = (cell * _DIRECTIONS + direction) * LANES
                    store(sums, to, load(sums, to) + along * _SHARES[cell, row])
    mean = squares = 0.0
    for index in range(_LENGTH):
        value = total(load(sums, index // _CELLS * LANES) * load(_SHARES, index % _CELLS * LANES))
        out[index] = math.sqrt(value)
        mean = mean + out[index] / _LENGTH
        squares += value
    scale = 1 / math.sqrt(max(squares - _LENGTH * mean * mean, 1e-6))
    for index in range(_LENGTH):
        out[index] = (out[index] - mean) * scale


@kernel
def describe_landmarks(landmarks: Records, pictures: Image, slots: Ints, patch: Floats) -> Floats:
    """One row for each, from its stored picture."""
    out = np.empty((len(slots), _LENGTH), np.float32)
    sums = np.empty(_CELLS * _DIRECTIONS * LANES, np.float32)
    for index, slot in enumerate(slots):
        plane, u, v = picture_of(slot, landmarks[slot], _LEVEL)
        cut_patch(pictures, plane, u, v, (_PITCH, 0.0, 0.0, _PITCH), patch)
        _histogram(patch, sums, out[index])
    return out


@kernel
def describe_corners(pixels: Image, layout: Ints, corners: Floats, warps: Floats, patch: Floats) -> Floats:
    """(warps, corners, length): each corner as it would look after each change of view, a 2x2 matrix row by row."""
    out = np.empty((len(warps), len(corners), _LENGTH), np.float32)
    plane = plane_of(layout, _LEVEL)
    sums = np.empty(_CELLS * _DIRECTIONS * LANES, np.float32)
    for index in range(len(corners)):
        u, v = at_level(pair(corners[index]), _LEVEL)
        for view in range(len(warps)):
            a, b, c, d = warps[view]
            cut_patch(pixels, plane, u, v, (_PITCH * a, _PITCH * b, _PITCH * c, _PITCH * d), patch)
            _histogram(patch, sums, out[view, index])
    return out
