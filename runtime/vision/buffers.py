"""The preallocated arrays behind `Tracks`, and the kernels that fill them."""

from typing import Any

import numpy as np

from runtime.core.arrays import Floats, Ints, inlined, lean_kernel
from runtime.vision.algebra import Pixel, Symmetric, Vector, dot, pair, put, rotate, scaled
from runtime.vision.landmarks import Record, Records, seen_from
from runtime.vision.tracks import Tracks


class TrackBuffers:
    def __init__(self, capacity: int) -> None:
        self.arrays = (
            np.zeros(capacity, np.int64),
            np.zeros((capacity, 2)),
            np.zeros((capacity, 2, 2)),
            np.zeros((capacity, 3)),
            np.zeros((capacity, 3, 3)),
        )
        self.count = 0

    def tracks(self, t: float, T_world_camera: Floats, reason: str, restarts: int) -> Tracks:
        views: list[Any] = [array[: self.count] for array in self.arrays]
        ids, pixels, pixel_covariances, points, covariances = views
        return Tracks(t, T_world_camera.copy(), ids, pixels, pixel_covariances, points, covariances, reason, restarts)


Arrays = tuple[Ints, Floats, Floats, Floats, Floats]


@inlined
def _point_by_state(landmark: Record, i: int) -> Vector:
    """Row i of the derivative of the world point by the state."""
    x, y, _, origin = landmark.T_world_anchor[i]
    depth = 1 / landmark.point[3]
    return scaled((x, y, origin - landmark.point[i] * depth), depth)


@inlined
def _write(out: Arrays, at: int, landmark: Record, pixel: Pixel, noise: Symmetric) -> None:
    ids, pixels, pixel_covariances, points, point_covariances = out
    ids[at] = landmark.id
    put(pixels[at], pixel)
    put(pixel_covariances[at, 0], noise[:2])
    put(pixel_covariances[at, 1], noise[1:])
    for i in range(3):
        points[at, i] = landmark.point[i] / landmark.point[3]
        spread = rotate(landmark.covariance, _point_by_state(landmark, i))
        for j in range(3):
            point_covariances[at, i, j] = dot(spread, _point_by_state(landmark, j))


@lean_kernel
def write_inliers(landmarks: Records, matches: Records, T: Floats, floor: float, out: Arrays) -> tuple[int, float]:
    """Gives their number and their mean inverse depth."""
    count = 0
    nearness = 0.0
    for match in matches:
        if match.inlier:
            landmark = landmarks[match.slot]
            noise = match.noise[0] + floor, match.noise[1], match.noise[2] + floor
            _write(out, count, landmark, pair(match.pixel), noise)
            nearness += landmark.point[3] / seen_from(T, landmark)[2]
            count += 1
    return count, nearness / max(count, 1)


@lean_kernel
def write_newborn(landmarks: Records, slots: Ints, row: int, out: Arrays) -> int:
    for at, slot in enumerate(slots):
        seen = landmarks[slot].sightings[row]
        _write(out, at, landmarks[slot], pair(seen), (1 / seen[3], 0.0, 1 / seen[5]))
    return len(slots)
