"""An image described at every azimuth and elevation, so that a look can be sought in it with no corner to go by.

In other light a corner detector fires on shadows. And on this grid a turn of the base is a shift of the columns, so
every pose on the floor near a look can be tried.
"""

import math

import numpy as np

from runtime.core.arrays import Floats, Ints, inlined, kernel
from runtime.core.geometry import Pose2
from runtime.values import StereoRig
from runtime.vision.descriptors import describe_corners
from runtime.vision.patches import new_patch
from runtime.vision.pyramid import Pyramid

KEYS = 64  # landmarks that index a look. With the next, it is part of the site's format
STEP = 0.02  # radians between cells: two thirds of a descriptor's own cell on a D435

_MARGIN = 14  # pixels
_TURNS = 30  # cells to each side
_OFFSETS = np.arange(-0.9, 0.91, 0.1)  # metres from the look, along it and across
_UNWARPED = np.array([(1.0, 0, 0, 1)])
_NOTABLE = 1.3  # deviations by which a likeness must stand out
_CLIMB, _PARALLAX = 2, 2  # cells by which a landmark may be displaced, while a look is only being voted for
_CHANCE = 7.0  # bits by which the best of a column may beat the mean by luck


def cells_of(rays: Floats) -> Ints:
    """(n, 2) column and row, of directions in the base's axes."""
    angles = np.arctan2(rays[:, 1], rays[:, 0]), np.arctan2(rays[:, 2], np.hypot(*rays[:, :2].T))
    return np.asarray(np.rint(np.column_stack(angles) / STEP), np.int64)


def signs(descriptors: Floats) -> Ints:
    """Two words for each."""
    return np.packbits(descriptors > 0, axis=-1).view("<i8")


class Sweep:
    def __init__(self, rig: StereoRig, T_base_camera: Floats, image: Pyramid) -> None:
        R = T_base_camera[:3, :3]
        self._camera = T_base_camera[:3, 3].copy()
        half_widths = np.array([math.atan(rig.width / 2 / rig.fx), math.atan(rig.height / 2 / rig.fy)]) // STEP
        self._first = cells_of(R[None, :, 2])[0] - half_widths.astype(int)
        columns, rows = (2 * half_widths + 1).astype(int).tolist()
        azimuths, elevations = np.meshgrid(
            *(STEP * (first + np.arange(n)) for first, n in zip(self._first, (columns, rows), strict=True))
        )
        x, y, z = (np.stack([np.cos(azimuths), np.sin(azimuths), np.tan(elevations)], axis=-1).reshape(-1, 3) @ R).T
        pixels = np.column_stack([rig.fx * x / z + rig.cx, rig.fy * y / z + rig.cy])
        is_seen = (z > 0) & ((pixels > _MARGIN) & (pixels < (rig.width - _MARGIN, rig.height - _MARGIN))).all(axis=1)
        described = describe_corners(image.pixels, image.layout, pixels[is_seen], _UNWARPED, new_patch())[0]
        self._descriptors = np.zeros((rows * columns, described.shape[1]), np.float32)
        self._descriptors[is_seen] = described
        self._shape = rows, columns

    def best_pose(self, descriptors: Floats, points: Floats, weights: Floats) -> Pose2:
        """Of the base, in the frame of these homogeneous points."""
        likeness = descriptors @ self._descriptors.T
        likeness -= likeness.mean(axis=1, keepdims=True)
        likeness *= (weights / (likeness.std(axis=1) + 1e-3)).astype(np.float32)[:, None]
        likeness -= (_NOTABLE * weights).astype(np.float32)[:, None]
        gains = np.maximum(likeness, 0, out=likeness).reshape(-1, *self._shape)
        x, y, yaw = _search(gains, np.ascontiguousarray(points), self._camera, self._first).tolist()
        return Pose2(x, y, yaw) @ Pose2(*(-self._camera[:2]).tolist())

    def votes(self, keys: Ints, looks: Ints) -> Floats:
        """For these of all looks. A key is a descriptor's signs, and its cell."""
        words = signs(self._descriptors).reshape(*self._shape, 2)
        return _count_votes(words[..., 0].copy(), words[..., 1].copy(), self._first, keys, looks)


@kernel
def _search(gains: Floats, points: Floats, camera: Floats, first: Ints) -> Floats:
    """Where the camera stands, and the base's heading."""
    count, rows, columns = gains.shape
    best = -1.0
    found = np.zeros(3)
    sums = np.empty(2 * _TURNS + 1, np.float32)
    for x in _OFFSETS + camera[0]:
        for y in _OFFSETS + camera[1]:
            sums.fill(0)
            for index in range(count):
                point = points[index]
                dx = point[0] - x * point[3]
                dy = point[1] - y * point[3]
                dz = point[2] - camera[2] * point[3]
                row = round(math.atan2(dz, math.sqrt(dx * dx + dy * dy)) / STEP) - first[1]
                start = round(math.atan2(dy, dx) / STEP) - first[0] - _TURNS
                if 0 <= row < rows:
                    for turn in range(max(-start, 0), min(columns - start, len(sums))):
                        sums[turn] += gains[index, row, start + turn]
            for turn in range(len(sums)):
                if sums[turn] > best:
                    best = sums[turn]
                    found[0] = x
                    found[1] = y
                    found[2] = STEP * (_TURNS - turn)
    return found


@inlined
def _ones(word: np.int64) -> np.uint64:
    """The compiler knows this sum of bits, and makes it one instruction."""
    x = np.uint64(word)
    x = x - ((x >> np.uint64(1)) & np.uint64(0x5555555555555555))
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (x * np.uint64(0x0101010101010101)) >> np.uint64(56)


@kernel
def _count_votes(lows: Ints, highs: Ints, first: Ints, keys: Ints, looks: Ints) -> Floats:
    """Each key votes for the turns that would bring it onto its likes. A look scores its best turn."""
    rows, columns = lows.shape
    votes = np.zeros(len(looks))
    nearest = np.empty(columns, np.uint64)
    sums = np.empty(2 * _TURNS + 1)
    gains = np.zeros(columns + 2 * _PARALLAX)
    for index in range(len(looks)):
        sums.fill(0)
        for low, high, column, row in keys[looks[index]]:
            nearest.fill(128)
            for near in range(max(row - first[1] - _CLIMB, 0), min(row - first[1] + _CLIMB + 1, rows)):
                for cell in range(columns):
                    nearest[cell] = min(nearest[cell], _ones(lows[near, cell] ^ low) + _ones(highs[near, cell] ^ high))
            bar = nearest.sum() / columns - _CHANCE
            start = column - first[0] - _TURNS
            for cell in range(columns):
                gains[cell + _PARALLAX] = max(bar - nearest[cell], 0.0) ** 2
            for turn in range(max(-start, 0), min(columns - start, len(sums))):
                gain = 0.0
                for shift in range(2 * _PARALLAX + 1):
                    gain = max(gain, gains[start + turn + shift])
                sums[turn] += gain
        votes[index] = sums.max() - sums.mean()
    return votes
