"""The transform from the desired to the actual vehicle frame, in time linear in the number of points.

A point r of the desired frame shows at (u, v) in a camera with the rows m1, m2, m3, so (m1 - u m3) T r = 0, and the
same for v. That is linear in the twelve entries of T (the paper's eq. 8). One camera leaves their scale open, and
coplanar points leave three more, so the rotation's orthonormality is used as well.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import invert, rigid, rotation
from runtime.values import StereoRig

_FLAT = 0.02  # a set this much thinner than it is long counts as a plane, or a line
_CORRECTIONS = 4
_GENERATORS = -np.cross(np.eye(3)[:, None], np.eye(3)[None])


class Degenerate(ValueError):
    """These points do not determine the pose."""


class View(NamedTuple):
    projection: Floats  # (3, 4) from the vehicle frame to homogeneous pixels
    points: Floats  # (n, 3) in the desired vehicle frame
    pixels: Floats  # (n, 2) where they are now
    weights: Floats | None = None  # (n,) one over the pixels' sigmas


def pose_error(views: Sequence[View]) -> Floats:
    """T_actual_desired. Raises `Degenerate`."""
    points = np.concatenate([view.points for view in views])
    if len(points) < 4:
        raise Degenerate(f"{len(points)} points are too few")
    # By nearness, or one point on the horizon would make any set look like a line.
    nearness = np.concatenate([_desired_depths(view) ** -2 for view in views])
    centre = nearness @ points / nearness.sum()
    variances, axes = np.linalg.eigh(nearness * (points - centre).T @ (points - centre) / nearness.sum())
    spreads = np.sqrt(np.maximum(variances[::-1], 0))
    axes = axes[:, ::-1] * np.linalg.det(axes[:, ::-1])
    if not spreads[1] > _FLAT * spreads[0]:
        raise Degenerate("the points lie on a line")
    is_flat = spreads[2] < _FLAT * spreads[0]
    if len(points) < 6 and not is_flat:
        raise Degenerate(f"{len(points)} points off one plane need a second camera")

    # The unknowns are R (row by row), t and a last 1, for points about their centre and along their own axes.
    moments = sum((rows.T @ rows for rows in (_equations(view, centre, axes) for view in views)), np.zeros((13, 13)))
    rest = [*range(9), 12]
    if np.linalg.cond(moments[9:12, 9:12]) > 1e10:
        raise Degenerate("all points show at one pixel")
    to_translation = -np.linalg.solve(moments[9:12, 9:12], moments[9:12, rest])
    reduced = moments[np.ix_(rest, rest)] + moments[rest, 9:12] @ to_translation

    candidates = []
    for R in _linear_rotations(reduced, is_flat):
        unknowns = np.append(_corrected(R, reduced), 1)
        R = unknowns[:9].reshape(3, 3) @ axes.T
        T = rigid(R, to_translation @ unknowns - R @ centre)
        if all(np.median(_depths(view, T)) > 0 for view in views if len(view.points)):
            candidates.append((unknowns @ reduced @ unknowns, T))
    if not candidates:
        raise Degenerate("no pose puts the points in front of the cameras")
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _depths(view: View, T: Floats) -> Floats:
    row = view.projection[2] @ T
    return np.asarray(view.points @ row[:3] + row[3])


def _desired_depths(view: View) -> Floats:
    return np.asarray(np.maximum(np.abs(_depths(view, np.eye(4))), 0.1))


def _equations(view: View, centre: Floats, axes: Floats) -> Floats:
    """Dividing by the desired depth makes each residual a pixel error, as in the paper's eq. 7."""
    M = view.projection
    scale = 1 / _desired_depths(view) * (1.0 if view.weights is None else view.weights)
    planes = (M[:2] - view.pixels[:, :, None] * M[2]) * scale[:, None, None]
    by_rotation = planes[:, :, :3, None] * ((view.points - centre) @ axes)[:, None, None, :]
    return np.concatenate([by_rotation.reshape(-1, 9), planes.reshape(-1, 4)], axis=1)


def _linear_rotations(reduced: Floats, is_flat: bool) -> list[Floats]:
    """The least-squares solution, which needs two cameras, and the one of unit size, which does not. Each is
    projected onto SO(3)."""
    used = [index for index in range(9) if not (is_flat and index % 3 == 2)]
    quadratic = reduced[np.ix_(used, used)]
    direction = np.linalg.eigh(quadratic)[1][:, 0]
    rotations = []
    for entries in (np.linalg.lstsq(quadratic, -reduced[used, 9])[0], direction, -direction):
        matrix = np.zeros(9)
        matrix[used] = entries
        U, _, Vt = np.linalg.svd(matrix.reshape(3, 3))
        rotations.append(U @ np.diag([1, 1, np.linalg.det(U @ Vt)]) @ Vt)
    return rotations


def _corrected(R: Floats, reduced: Floats) -> Floats:
    """Projection ignores that some entries are known better than others. A few steps on the 10x10 form mend that."""
    for _ in range(_CORRECTIONS):
        J = (_GENERATORS @ R).reshape(3, 9)
        turn = np.linalg.lstsq(J @ reduced[:9, :9] @ J.T, -J @ reduced[:9] @ np.append(R, 1))[0]
        R = rotation(turn) @ R
        if np.abs(turn).max() < 1e-5:
            break
    return R


def projection(rig: StereoRig, T_base_camera: Floats, is_right: bool = False) -> Floats:
    K = np.array([[rig.fx, 0, rig.cx, -rig.fx * rig.baseline * is_right], [0, rig.fy, rig.cy, 0], [0, 0, 1, 0]])
    return np.asarray(K @ invert(T_base_camera))
