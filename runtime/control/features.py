"""Feature trajectories: where landmarks should appear along the route, against where they do."""

import numpy as np

from runtime.core.arrays import Floats, Ints, inlined, lean_kernel
from runtime.core.geometry import adjoint, invert
from runtime.values import StereoRig
from runtime.vision.algebra import (
    Lens,
    Pixel,
    Row,
    Vector,
    column,
    dot,
    into_frame,
    invert_symmetric,
    lens_of,
    pair,
    point_jacobian,
    project,
    propagate,
    put,
    rotate,
    scaled,
    unproject,
    vector,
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
_NEAREST = 0.1  # metres of desired depth; the Jacobian of a nearer point would swamp all others

Rows = tuple[Ints, Floats, Floats]  # for each landmark: its id, its point or pixel, and the covariance of that


class FeatureTrajectory:
    """Landmarks fixed in the route's frame, to be projected through any pose of the base."""

    def __init__(self, rig: StereoRig, T_base_camera: Floats, capacity: int) -> None:
        self._lens = lens_of(rig)
        self.remount(T_base_camera)
        self._anchored: Rows = np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros((0, 3, 3))
        self._T_world_route: Floats = np.eye(4)
        self._features: Records = np.zeros(capacity, FEATURE)

    def remount(self, T_base_camera: Floats) -> None:
        self.T_base_camera = T_base_camera
        self._camera_twist = adjoint(invert(T_base_camera))

    def anchor(self, tracks: Tracks, T_route_world: Floats) -> None:
        """Replace the landmarks by those now in view."""
        order = np.argsort(tracks.ids)
        self._anchored = tracks.ids[order], tracks.points[order], tracks.point_covariances[order]
        self._T_world_route = invert(T_route_world)

    def compare_latest(self, tracks: Tracks, T_world_base: Floats) -> Records:
        """As `compare`, for every tracked landmark at its latest estimate, with nothing anchored."""
        return self._compare((tracks.ids, tracks.points, tracks.point_covariances), tracks, T_world_base)

    def compare(self, tracks: Tracks, T_route_base: Floats) -> Records:
        """A FEATURE for each anchored landmark that is tracked; valid until the next call."""
        return self._compare(self._anchored, tracks, self._T_world_route @ T_route_base)

    def _compare(self, landmarks: Rows, tracks: Tracks, T_world_base: Floats) -> Records:
        tracked = tracks.ids, tracks.pixels, tracks.pixel_covariances
        T_world_camera = T_world_base @ self.T_base_camera
        count = _compare(landmarks, tracked, T_world_camera, self._lens, self._camera_twist, self._features)
        return self._features[:count]


@inlined
def _along(J: tuple[Row, Row], twist: tuple[Vector, Vector]) -> Pixel:
    du, dv = J
    return dot(du[:3], twist[0]) + dot(du[3:], twist[1]), dot(dv[:3], twist[0]) + dot(dv[3:], twist[1])


@lean_kernel
def _compare(
    anchored: Rows,
    tracked: Rows,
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
        at = index if is_in_step else int(np.searchsorted(anchored_ids, ids[index]))
        if at == len(anchored_ids) or anchored_ids[at] != ids[index]:
            continue
        q = into_frame(T_world_camera, vector(points[at]), 1.0)
        if q[2] < _NEAREST:
            continue
        feature = out[count]
        put(feature.pixel, pair(pixels[index]))
        put(feature.desired, project(lens, q))

        # The seen pixel takes the desired depth, so that no estimate of the pose enters.
        actual = point_jacobian(lens, scaled(unproject(lens, *pair(pixels[index])), q[2]), 1.0)
        desired = point_jacobian(lens, q, 1.0)
        for j in range(6):
            twist = column(camera_twist, j), column(camera_twist[3:], j)
            feature.jacobian[0, j], feature.jacobian[1, j] = _along(actual, twist)
            feature.desired_jacobian[0, j], feature.desired_jacobian[1, j] = _along(desired, twist)

        du = rotate(T_world_camera, desired[0][:3])
        dv = rotate(T_world_camera, desired[1][:3])
        uu, uv, vv = propagate(covariances[at], du, dv)
        noise = pixel_covariances[index]
        put(feature.information, invert_symmetric((uu + noise[0, 0], uv + noise[0, 1], vv + noise[1, 1])))
        count += 1
    return count
