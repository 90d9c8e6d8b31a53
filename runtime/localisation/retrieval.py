"""Retrieval: dense descriptors on a grid of azimuth and elevation, in which a map keyframe's landmarks are sought.

In other light a corner detector fires on shadows. And on this grid a turn of the base is a shift of the columns, so
every pose on the floor near a map keyframe can be tried.
"""

import math

import numpy as np

from runtime.core.arrays import Floats, Ints, inlined, kernel
from runtime.core.geometry import Pose2
from runtime.values import StereoRig
from runtime.vision.descriptors import describe_corners
from runtime.vision.patches import new_patch
from runtime.vision.pyramid import Pyramid

KEYS = 64  # landmarks that index a map keyframe. With the next, it is part of the site's format
STEP = 0.02  # radians between cells: two thirds of a descriptor's own cell on a D435

_MARGIN = 14  # pixels that a descriptor needs to the image's border
_TURNS = 30  # cells to each side that are tried, which is 35 degrees
_OFFSETS = np.arange(-0.9, 0.91, 0.1)  # metres from the map keyframe, along it and across
_UNWARPED = np.array([(1.0, 0, 0, 1)])  # the identity, as the one affine warp
_NOTABLE = 1.3  # sigmas by which a similarity must stand out
_CLIMB = 2  # cells up or down by which a landmark may be displaced when it votes
_PARALLAX = 2  # cells sideways, likewise
_CHANCE = 7.0  # bits by which the best of a column may beat the mean by luck


def cells_of(rays: Floats) -> Ints:
    """(n, 2) column and row, of directions in the base's axes."""
    angles = np.arctan2(rays[:, 1], rays[:, 0]), np.arctan2(rays[:, 2], np.hypot(*rays[:, :2].T))
    return np.asarray(np.rint(np.column_stack(angles) / STEP), np.int64)


def signs(descriptors: Floats) -> Ints:
    """Two words for each."""
    return np.packbits(descriptors > 0, axis=-1).view("<i8")


class DescriptorGrid:
    def __init__(self, rig: StereoRig, T_base_camera: Floats, image: Pyramid) -> None:
        R = T_base_camera[:3, :3]
        self._camera = T_base_camera[:3, 3].copy()
        half_widths = np.array([math.atan(rig.width / 2 / rig.fx), math.atan(rig.height / 2 / rig.fy)]) // STEP
        self._first = cells_of(R[None, :, 2])[0] - half_widths.astype(int)
        columns, rows = (2 * half_widths + 1).astype(int).tolist()
        azimuths, elevations = STEP * (self._first[:, None, None] + np.indices((rows, columns))[::-1])
        x, y, z = (np.stack([np.cos(azimuths), np.sin(azimuths), np.tan(elevations)], axis=-1).reshape(-1, 3) @ R).T
        pixels = np.column_stack([rig.fx * x / z + rig.cx, rig.fy * y / z + rig.cy])
        is_seen = (z > 0) & ((pixels > _MARGIN) & (pixels < (rig.width - _MARGIN, rig.height - _MARGIN))).all(axis=1)
        described = describe_corners(image.pixels, image.layout, pixels[is_seen], _UNWARPED, new_patch())[0]
        self._descriptors = np.zeros((rows * columns, described.shape[1]), np.float32)
        self._descriptors[is_seen] = described
        self._shape = rows, columns

    def best_pose(self, descriptors: Floats, points: Floats, weights: Floats) -> Pose2:
        """Of the base, in the frame of these homogeneous points."""
        similarity = descriptors @ self._descriptors.T
        similarity -= similarity.mean(axis=1, keepdims=True)
        similarity *= (weights / (similarity.std(axis=1) + 1e-3)).astype(np.float32)[:, None]
        similarity -= (_NOTABLE * weights).astype(np.float32)[:, None]
        gains = np.maximum(similarity, 0, out=similarity).reshape(-1, *self._shape)
        return Pose2(*_search(gains, np.ascontiguousarray(points), self._camera, self._first)) @ Pose2(
            *(-self._camera[:2]).tolist()
        )

    def votes(self, keys: Ints, indices: Ints) -> Floats:
        """For these of all map keyframes. A key is a descriptor's signs, and its cell."""
        words = signs(self._descriptors).reshape(*self._shape, 2)
        return _count_votes(words[..., 0].copy(), words[..., 1].copy(), self._first, keys, indices)


@kernel
def _search(gains: Floats, points: Floats, camera: Floats, first: Ints) -> tuple[float, float, float]:
    """Where the camera stands, and the base's heading."""
    count, rows, columns = gains.shape
    best = -1.0
    found = 0.0, 0.0, 0.0
    sums = np.empty(2 * _TURNS + 1, np.float32)
    for x in _OFFSETS + camera[0]:
        for y in _OFFSETS + camera[1]:
            sums.fill(0)
            for index in range(count):
                dx = points[index, 0] - x * points[index, 3]
                dy = points[index, 1] - y * points[index, 3]
                dz = points[index, 2] - camera[2] * points[index, 3]
                row = round(math.atan2(dz, math.sqrt(dx * dx + dy * dy)) / STEP) - first[1]
                start = round(math.atan2(dy, dx) / STEP) - first[0] - _TURNS
                if 0 <= row < rows:
                    for turn in range(max(-start, 0), min(columns - start, len(sums))):
                        sums[turn] += gains[index, row, start + turn]
            if sums.max() > best:
                best = sums.max()
                found = x, y, STEP * (_TURNS - int(sums.argmax()))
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
def _count_votes(lows: Ints, highs: Ints, first: Ints, keys: Ints, indices: Ints) -> Floats:
    """Each key votes for the turns that would bring it onto its likes. A map keyframe scores its best turn."""
    rows, columns = lows.shape
    votes = np.zeros(len(indices))
    nearest = np.empty(columns, np.uint64)
    sums = np.empty(2 * _TURNS + 1)
    gains = np.zeros(columns + 2 * _PARALLAX)
    for index in range(len(indices)):
        sums.fill(0)
        for low, high, column, row in keys[indices[index]]:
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
