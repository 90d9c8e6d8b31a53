"""From the nodes of a path to a trajectory, which rounds its junctions and turns on the spot where it was taught to."""

import math
from itertools import pairwise

import numpy as np

from runtime.core.arrays import Bools, Floats
from runtime.core.geometry import wrap_angle
from runtime.core.limits import Limits
from runtime.trajectory.curves import curve_through
from runtime.trajectory.legs import Curve, Drive, Spin
from runtime.trajectory.timing import time_legs
from runtime.trajectory.trajectory import STANDING, Trajectory

_TAUGHT_CORNER = 0.6  # radians between two steps of one route, from which it turns on the spot
_CORNER = 1.15  # the same at a junction, after rounding
_ROUNDING = 0.25  # metres left out on each side of a junction; a right angle is cut by about 12 cm
_MOST_ROUNDING = 0.9  # metres; a place that would need more lies well off the route, and is approached squarely
_SAME_POINT = 0.07  # metres; a shorter step has no reliable heading
_KNOT_STEP = 0.3  # metres between the knots of the curve
_KNOT_TURN = 0.2  # radians, likewise
_ON_THE_GOAL = 0.01  # metres within which it only turns, since to drive there it would first face the offset
_LEAST_MOVE = 0.004  # metres that are worth a drive
_LEAST_TURN = 0.004  # radians that are worth a turn
_BLIND_REVERSE = 0.05  # metres that it may back up, to settle on a place
_SWERVE_AT_START = 0.4  # radians that are steered, and not turned on the spot
_SWERVE_AT_END = 0.15  # the same at the goal, where the heading must be exact


def shape_path(points: Floats, is_junction: Bools, is_goal: Bools, end_yaw: float | None, limits: Limits) -> Trajectory:
    """`points` begin at the robot, in its frame. `is_junction` tells for each step if it changes routes."""
    if np.hypot(*points.T).max() <= _ON_THE_GOAL:
        points = np.zeros_like(points)
    is_fixed = is_goal.copy()
    is_fixed[[0, -1]] = True
    is_corner = np.pad((_turns(points) > _TAUGHT_CORNER) & ~is_junction[:-1] & ~is_junction[1:], 1)
    kept = _without_doubles(points, _rounded(points, is_junction, is_fixed | is_corner), is_fixed)
    points = points[kept]
    is_fixed = is_fixed[kept]
    is_corner = is_corner[kept] | np.pad(_turns(points) > _CORNER, 1, constant_values=True)

    legs = list[Spin | Curve]()
    yaw = 0.0
    for first, last in pairwise(np.flatnonzero(is_corner).tolist()):
        knots = _knots(points[first : last + 1], is_fixed[first : last + 1])
        yaw = _add_drive(legs, knots, yaw, end=end_yaw if last == len(points) - 1 else None)
    _add_spin(legs, points[-1], yaw, yaw if end_yaw is None else end_yaw)
    return Trajectory(time_legs(legs, limits), limits) if legs else STANDING


def _turns(points: Floats) -> Floats:
    steps = np.diff(points @ [1, 1j])
    return np.abs(np.angle(steps[1:] * steps[:-1].conj()))


def _rounded(points: Floats, is_junction: Bools, is_held: Bools) -> list[int]:
    """Leaves out the points around each junction, and more of them where the two routes lie further apart."""
    is_kept = np.ones(len(points), bool)
    for junction in np.flatnonzero(is_junction).tolist():
        reach = min(_ROUNDING + 1.5 * math.dist(points[junction], points[junction + 1]), _MOST_ROUNDING)
        reach = _ROUNDING if reach == _MOST_ROUNDING else reach
        for side in (range(junction, -1, -1), range(junction + 1, len(points))):
            for index in side:
                if is_held[index] or math.dist(points[index], points[side[0]]) >= reach:
                    break
                is_kept[index] = False
    return list(np.flatnonzero(is_kept).tolist())


def _without_doubles(points: Floats, indices: list[int], is_fixed: Bools) -> list[int]:
    kept = indices[:1]
    for index in indices[1:]:
        while is_fixed[index] and not is_fixed[kept[-1]] and math.dist(points[index], points[kept[-1]]) < _SAME_POINT:
            kept.pop()
        if index == indices[-1] or math.dist(points[index], points[kept[-1]]) >= _SAME_POINT:
            kept.append(index)
    return kept


def _knots(points: Floats, is_fixed: Bools) -> Drive:
    """Each has the heading of the taught steps beside it, so that only a junction's own long step bends."""
    steps = np.diff(points @ [1, 1j])
    turned = 0.0
    drive = Drive(1, [points[0]], [float(np.angle(steps[0]))])
    is_taught = np.abs(steps) < _KNOT_STEP / 2
    for index, turn in enumerate(_turns(points).tolist(), 1):
        turned += turn
        point = points[index]
        beside = slice(index - 1, index + 1)
        is_due = math.dist(point, drive.points[-1]) > _KNOT_STEP or turned > _KNOT_TURN
        if is_fixed[index] or not is_taught[beside].all() or (is_due and math.dist(point, points[-1]) > _KNOT_STEP / 2):
            drive.points.append(point)
            drive.yaws.append(
                float(np.angle(steps[beside] @ is_taught[beside])) if is_taught[beside].any() else math.nan
            )
            turned = 0.0
    return Drive(1, [*drive.points, points[-1]], [*drive.yaws, float(np.angle(steps[-1]))])


def _add_drive(legs: list[Spin | Curve], drive: Drive, yaw: float, end: float | None) -> float:
    """Gives the heading that it ends with."""
    lengths = np.hypot(*np.diff(drive.points, axis=0).T)
    if lengths.sum() < _LEAST_MOVE:
        return yaw
    if lengths.sum() < _BLIND_REVERSE and math.cos(drive.yaws[0] - yaw) < 0:
        drive = Drive(-1, drive.points, [heading + math.pi for heading in drive.yaws])
    if not legs and lengths[0] > _KNOT_STEP / 2 and abs(wrap_angle(drive.yaws[0] - yaw)) < _SWERVE_AT_START:
        drive.yaws[0] = yaw
    if end is not None and lengths[-1] > _KNOT_STEP / 2 and abs(wrap_angle(drive.yaws[-1] - end)) < _SWERVE_AT_END:
        drive.yaws[-1] = end
    _add_spin(legs, drive.points[0], yaw, drive.yaws[0])
    legs.append(curve_through(drive, None))
    return drive.yaws[-1]


def _add_spin(legs: list[Spin | Curve], point: Floats, yaw: float, wanted: float) -> None:
    if abs(turn := wrap_angle(wanted - yaw)) > _LEAST_TURN:
        legs.append(Spin(point, yaw, turn))
