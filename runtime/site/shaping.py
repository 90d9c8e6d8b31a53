"""From the nodes of a way to a trajectory, which rounds its junctions and turns on the spot where it was taught to."""

import math
from itertools import pairwise

import numpy as np

from runtime.arrays import Bools, Floats
from runtime.geometry import wrap_angle
from runtime.limits import Limits
from runtime.trajectory.curves import curve_through
from runtime.trajectory.legs import Curve, Drive, Spin
from runtime.trajectory.timing import time_legs
from runtime.trajectory.trajectory import STANDING, Trajectory

_TAUGHT_CORNER, _CORNER = 0.6, 1.15  # radians between two steps that are turned on the spot
_ROUNDING, _MOST_ROUNDING = 0.25, 0.9  # metres on each side of a junction; a right angle is cut by about 12 cm
_SAME_POINT = 0.07
_KNOT_STEP, _KNOT_TURN = 0.3, 0.2
_LEAST_MOVE, _LEAST_TURN = 0.004, 0.004
_BLIND_REVERSE = 0.05  # metres that it may back up, to settle on a place
_SWERVE_AT_START, _SWERVE_AT_END = 0.4, 0.15  # radians that are steered, and not turned on the spot


def shape_way(points: Floats, is_joint: Bools, is_goal: Bools, end_yaw: float | None, limits: Limits) -> Trajectory:
    """`points` begin at the robot, in its frame. `is_joint` tells for each step if it changes over to another piece."""
    is_fixed = is_goal.copy()
    is_fixed[[0, -1]] = True
    is_corner = np.append(False, np.append((_turns(points) > _TAUGHT_CORNER) & ~is_joint[:-1] & ~is_joint[1:], False))
    kept = _rounded(points, is_joint, is_fixed | is_corner)
    kept = _without_doubles(points, kept, is_fixed)
    points, is_corner, is_fixed = points[kept], is_corner[kept], is_fixed[kept]
    is_corner[1:-1] |= _turns(points) > _CORNER
    is_corner[[0, -1]] = True

    legs, yaw = list[Spin | Curve](), 0.0
    for first, last in pairwise(np.flatnonzero(is_corner).tolist()):
        knots = _knots(points[first : last + 1], is_fixed[first : last + 1])
        wanted = end_yaw if last == len(points) - 1 else None
        yaw = _add_drive(legs, knots, yaw, wanted, may_swerve=not legs)
    _add_spin(legs, points[-1], yaw, yaw if end_yaw is None else end_yaw)
    return Trajectory(time_legs(legs, limits), limits) if legs else STANDING


def _turns(points: Floats) -> Floats:
    steps = np.diff(points @ [1, 1j])
    return np.abs(np.angle(steps[1:] * steps[:-1].conj()))


def _rounded(points: Floats, is_joint: Bools, is_held: Bools) -> list[int]:
    """Leaves out the points around each junction, and more of them where the two ways lie further apart."""
    is_kept = np.ones(len(points), bool)
    for joint in np.flatnonzero(is_joint).tolist():
        reach = min(_ROUNDING + 1.5 * math.dist(points[joint], points[joint + 1]), _MOST_ROUNDING)
        reach = _ROUNDING if reach == _MOST_ROUNDING else reach  # a place well off the route is approached squarely
        for start, side in ((joint, -1), (joint + 1, 1)):
            index = start
            while not is_held[index] and math.dist(points[index], points[start]) < reach:
                is_kept[index], index = False, index + side
    return list(np.flatnonzero(is_kept).tolist())


def _without_doubles(points: Floats, indices: list[int], is_fixed: Bools) -> list[int]:
    kept = indices[:1]
    for index in indices[1:]:
        while is_fixed[index] and not is_fixed[kept[-1]] and math.dist(points[index], points[kept[-1]]) < _SAME_POINT:
            kept.pop()
        if index == indices[-1] or math.dist(points[index], points[kept[-1]]) >= _SAME_POINT:
            kept.append(index)
    return kept


def _knots(points: Floats, is_fixed: Bools) -> list[Floats]:
    knots, turned, lengths = [points[0]], 0.0, np.hypot(*np.diff(points, axis=0).T)
    for index, turn in enumerate(_turns(points).tolist(), 1):
        turned, point = turned + turn, points[index]
        is_meant = is_fixed[index] or max(lengths[index - 1 : index + 1]) > _KNOT_STEP / 2
        is_due = math.dist(point, knots[-1]) > _KNOT_STEP or turned > _KNOT_TURN
        if is_meant or (is_due and math.dist(point, points[-1]) > _KNOT_STEP / 2):
            knots.append(point)
            turned = 0.0
    return [*knots, points[-1]]


def _add_drive(legs: list[Spin | Curve], knots: list[Floats], yaw: float, end: float | None, may_swerve: bool) -> float:
    """Gives the heading that it ends with."""
    steps = np.diff(np.array(knots) @ [1, 1j])
    if (length := float(np.abs(steps).sum())) < _LEAST_MOVE:
        return yaw
    gear = -1 if length < _BLIND_REVERSE and math.cos(np.angle(steps[0]) - yaw) < 0 else 1
    leaving, arriving = np.angle(gear * steps[[0, -1]]).tolist()
    if may_swerve and abs(steps[0]) > _KNOT_STEP / 2 and abs(wrap_angle(leaving - yaw)) < _SWERVE_AT_START:
        leaving = yaw
    if end is not None and abs(steps[-1]) > _KNOT_STEP / 2 and abs(wrap_angle(arriving - end)) < _SWERVE_AT_END:
        arriving = end
    _add_spin(legs, knots[0], yaw, leaving)
    legs.append(curve_through(Drive(gear, knots, [leaving, *[math.nan] * (len(knots) - 2), arriving]), None))
    return float(arriving)


def _add_spin(legs: list[Spin | Curve], point: Floats, yaw: float, wanted: float) -> None:
    if abs(turn := wrap_angle(wanted - yaw)) > _LEAST_TURN:
        legs.append(Spin(point, yaw, turn))
