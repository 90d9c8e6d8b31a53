"""Which headings of a dense path were meant, and which way a route sets out."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, moved_points, wrap_angle
from runtime.trajectory.legs import jitter_rows
from runtime.trajectory.rows import RouteRows
from runtime.trajectory.scatter import CLEAN, is_dense, measure_scatter, strides

_STRIDE = 0.15  # m, over which a direction of travel is judged
_ALONG = math.radians(25)  # between a heading and the path, forward or in reverse
_ALONG_IF_CONSTANT = math.radians(10)


def vetted_headings(rows: RouteRows) -> RouteRows:
    """Afterwards a dense path has a heading in every row, or at most in its last."""
    given = ~np.isnan(rows.yaw)
    if not given[:-1].any():
        return rows
    yaw = np.interp(np.arange(len(given)), np.flatnonzero(given), np.unwrap(rows.yaw[given]))
    scatter = measure_scatter(rows.xy)
    marks = strides(rows.xy, max(_STRIDE, scatter.wander)).tolist()
    errors = []
    for start, end in pairwise(marks if len(marks) > 1 else [0, len(yaw) - 1]):
        dx, dy = rows.xy[end] - rows.xy[start]
        if math.hypot(dx, dy) > scatter.tolerance:
            errors.append(np.arcsin(np.abs(np.sin(yaw[start : end + 1] - math.atan2(dy, dx))).min()))

    # Planners leave every heading at 0, but for the goal's and sometimes the start's.
    is_constant = len(yaw) == 2 or np.ptp(yaw[1:-1]) < 1e-6
    has_goal = bool(is_constant and abs(yaw[-1] - yaw[-2]) > 1e-6)
    if is_constant:
        is_spin = math.dist(*rows.xy[-2:]) < 0.002
        is_meant = max(errors, default=0 if is_spin else math.pi) < _ALONG_IF_CONSTANT + 15 * scatter.noise and (
            is_spin or not has_goal
        )
    else:
        is_meant = not errors or np.mean(np.array(errors) < _ALONG) >= 0.8
    if is_meant:
        return replace(rows, yaw=yaw)
    kept = np.append(np.full(len(yaw) - 1, np.nan), yaw[-1] if has_goal else np.nan)
    reason = "are all the same" if is_constant else "do not point along the path"
    return replace(rows, yaw=kept).noting(
        f"the headings {reason}, so they are set aside" + ", but for the last" * has_goal
    )


def relative_to_first(rows: RouteRows) -> RouteRows:
    """The same route, moved so that its first row is where the robot stands."""
    offsets = rows.xy - rows.xy[0]
    yaw = _first_course(offsets) if np.isnan(rows.yaw[0]) else rows.yaw[0]
    return replace(rows, xy=moved_points(Pose2(yaw=-yaw), offsets), yaw=rows.yaw - yaw)


def _first_course(offsets: Floats) -> float:
    noise = measure_scatter(offsets).noise if is_dense(offsets) else 0.0
    if noise > CLEAN and np.hypot(*offsets.T).max() > 20 * noise:
        return _fitted_course(offsets, noise)
    offsets = offsets[~jitter_rows(offsets, np.full(len(offsets), np.nan))]
    x, y = offsets[np.argmax(np.hypot(*offsets.T) > 0.02)]
    return math.atan2(y, x)


def _fitted_course(offsets: Floats, noise: float) -> float:
    """An error here turns the whole route, so it comes from the longest stretch that a line or a parabola fits."""
    distances = np.hypot(*offsets.T)
    for reach, degree in ((4, 1), (2, 1), (2, 2), (1, 2), (0.5, 2)):
        end = int(np.argmax(distances >= min(reach, distances.max())))
        chord = math.atan2(offsets[end, 1], offsets[end, 0])
        turned = (offsets[: end + 1] @ [1, 1j]) * np.exp(-1j * chord)
        powers = np.vander(turned.real, min(degree, end) + 1, increasing=True)
        shape = np.linalg.lstsq(powers, turned.imag)[0]
        if np.std(powers @ shape - turned.imag) < 1.3 * noise:
            break
    return wrap_angle(chord + math.atan(shape[1]))
