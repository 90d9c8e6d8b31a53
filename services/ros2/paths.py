"""A nav_msgs/Path as waypoints, and what remains of them from where the robot is."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, moved_points
from runtime.errors import InputError

MAX_POSES = 20_000  # a kilometre at Nav2's usual 5 cm; more would not fit the socket's line

_ON_PATH = 0.3  # metres
_PASSED = 0.15  # a waypoint this near, with a long way to the next, is where the robot started


def path_rows(poses: Sequence[Any], keeps_plain_goal: bool) -> Floats:
    """Rows (x, y, yaw), with NaN for a heading that nobody meant.

    Planners leave every heading at 0 but the goal's. If that is 0 too, it counts only with `keeps_plain_goal`.
    """
    if len(poses) > MAX_POSES:
        raise InputError(f"the path has {len(poses)} poses, over the limit of {MAX_POSES}: thin it out")
    if not poses:
        raise InputError("the path is empty: give it at least one pose")
    table = np.array([(p.position.x, p.position.y, q.x, q.y, q.z, q.w) for p in poses for q in [p.orientation]])
    if not (is_finite := np.isfinite(table).all(axis=1)).all():
        raise InputError(f"pose {is_finite.argmin() + 1} of the path is not finite: check its planner")
    x, y, z, w = table[:, 2:].T
    yaw = np.where(table[:, 2:].any(axis=1), np.arctan2(2 * (w * z + x * y), w**2 + x**2 - y**2 - z**2), np.nan)
    if len(yaw) > 1 and not yaw[1:-1].any() and (len(yaw) > 2 or not yaw[0]):
        yaw[:-1], yaw[-1] = np.nan, yaw[-1] if yaw[-1] or keeps_plain_goal else np.nan
    elif len(yaw) == 1 and not (yaw[0] or keeps_plain_goal):
        yaw[0] = np.nan
    return np.column_stack([table[:, :2], yaw])


def moved_rows(pose: Pose2, rows: Floats) -> Floats:
    return np.column_stack([moved_points(pose, rows[:, :2]), rows[:, 2] + pose.yaw])


def waypoints_ahead(rows: Floats) -> list[list[float]]:
    """Of rows in the robot's frame, those from where the path first passes the robot. A loop so stays whole."""
    distances, first = np.hypot(rows[:, 0], rows[:, 1]), 0
    steps = np.hypot(*np.diff(rows[:, :2], axis=0).T)
    if len(rows) > 1 and np.median(steps) > _PASSED:
        first = int(distances[0] < _PASSED)
    elif distances[0] > _ON_PATH:
        first = int(np.argmax(distances <= _ON_PATH))
    return [row[: 2 if math.isnan(row[2]) else 3] for row in rows[first:].round(5).tolist()]
