"""Feature trajectories: where landmarks should appear along the route, against where they do."""

import numpy as np

from runtime.core.arrays import Floats, Ints, inlined, lean_kernel
from runtime.core.geometry import adjoint, invert
from runtime.values import StereoRig
from runtime.vision.algebra import (
    Lens,
    Row,
    Vector,
    column,
    dot,
    into_frame,
    invert_symmetric,
    lens_of,
    point_jacobian,
    project,
    propagate,
    rotate,
)
from runtime.vision.landmarks import Records
from runtime.vision.tracks import Tracks

FEATURE = np.dtype(
    [
        ("pixel", float, 2),  # s
        ("desired", float, 2),  # s*
        ("information", float, 3),  # the inverse of Cov(s) + Cov(s*)
        ("jacobian", float, (2, 6)),  # of s, by the base's twist (vx, vy, vz, wx, wy, wz)
        ("desired_jacobian", float, (2, 6)),
    ]
)
_NEAREST = 0.1


class FeatureTrajectory:
    """Landmarks fixed in the route's frame, to be projected through any pose of the base."""

    def __init__(self, rig: StereoRig, T_base_camera: Floats, capacity: int) -> None:
        self._lens = lens_of(rig)
        self.remount(T_base_camera)
        self._ids = np.zeros(capacity, np.int64)
        self._points = np.zeros((capacity, 3))
        self._covariances = np.zeros((capacity, 3, 3))
        self._count = 0
        self._T_world_route: Floats = np.eye(4)
        self._features: Records = np.zeros(capacity, FEATURE)

    def remount(self, T_base_camera: Floats) -> None:
        self.T_base_camera = T_base_camera
        self._camera_twist = adjoint(invert(T_base_camera))

    def anchor(self, tracks: Tracks, T_route_world: Floats) -> None:
        """Replace the landmarks by those now in view."""
        order = np.argsort(tracks.ids)
        self._count = len(tracks.ids)
        tracks.ids.take(order, out=self._ids[: self._count])
        tracks.points.take(order, axis=0, out=self._points[: self._count])
        tracks.point_covariances.take(order, axis=0, out=self._covariances[: self._count])
        self._T_world_route = invert(T_route_world)

    def compare_latest(self, tracks: Tracks, T_world_base: Floats) -> Records:
        """As `compare`, for every tracked landmark at its latest estimate, with nothing anchored."""
        known = tracks.ids, tracks.points, tracks.point_covariances
        tracked = tracks.ids, tracks.pixels, tracks.pixel_covariances
        T_world_camera = T_world_base @ self.T_base_camera
        return self._features[
            : _compare(known, tracked, T_world_camera, self._lens, self._camera_twist, self._features)
        ]

    def compare(self, tracks: Tracks, T_route_base: Floats) -> Records:
        """A FEATURE for each anchored landmark that is tracked; valid until the next call."""
        count = _compare(
            (self._ids[: self._count], self._points, self._covariances),
            (tracks.ids, tracks.pixels, tracks.pixel_covariances),
            self._T_world_route @ T_route_base @ self.T_base_camera,
            self._lens,
            self._camera_twist,
            self._features,
        )
        return self._features[:count]


@inlined
def _along(row: Row, twist: tuple[Vector, Vector]) -> float:
    return dot(row[:3], twist[0]) + dot(row[3:], twist[1])


@lean_kernel
def _compare(
    anchored: tuple[Ints, Floats, Floats],
    tracked: tuple[Ints, Floats, Floats],
    T_world_camera: Floats,
    lens: Lens,
    camera_twist: Floats,
    out: Records,
) -> int:
    anchored_ids, points, covariances = anchored
    ids, pixels, pixel_covariances = tracked
    count = 0
    for index in range(len(ids)):
        # The ids are sorted, or else they are the tracked ones themselves.
        is_in_step = index < len(anchored_ids) and anchored_ids[index] == ids[index]
        low, high = (index, index) if is_in_step else (0, len(anchored_ids))
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if anchored_ids[middle] < ids[index] else (low, middle)
        if low == len(anchored_ids) or anchored_ids[low] != ids[index]:
            continue
        q = into_frame(T_world_camera, (points[low, 0], points[low, 1], points[low, 2]), 1.0)
        if q[2] < _NEAREST:
            continue
        feature = out[count]
        u = pixels[index, 0]
        v = pixels[index, 1]
        feature.pixel[0] = u
        feature.pixel[1] = v
        feature.desired[0], feature.desired[1] = project(lens, q)

        # The seen pixel takes the desired depth, so that no estimate of the pose enters.
        seen = ((u - lens[2]) / lens[0] * q[2], (v - lens[3]) / lens[1] * q[2], q[2])
        actual = point_jacobian(lens, seen, 1.0)
        desired = point_jacobian(lens, q, 1.0)
        for j in range(6):
            twist = column(camera_twist, j), column(camera_twist[3:], j)
            feature.jacobian[0, j] = _along(actual[0], twist)
            feature.jacobian[1, j] = _along(actual[1], twist)
            feature.desired_jacobian[0, j] = _along(desired[0], twist)
            feature.desired_jacobian[1, j] = _along(desired[1], twist)

        du = rotate(T_world_camera, desired[0][:3])
        dv = rotate(T_world_camera, desired[1][:3])
        uu, uv, vv = propagate(covariances[low], du, dv)
        noise = pixel_covariances[index]
        information = invert_symmetric((uu + noise[0, 0], uv + noise[0, 1], vv + noise[1, 1]))
        feature.information[0], feature.information[1], feature.information[2] = information
        count += 1
    return count
