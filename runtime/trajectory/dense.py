"""A dense path is a curve to follow, not points to hit: cut it at its true stops, and fit what lies between."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import wrap_angle
from runtime.trajectory.fitting import fit_curve
from runtime.trajectory.legs import MAX_CORNER, MAX_SWERVE, Curve, Spin
from runtime.trajectory.rows import RouteRows
from runtime.trajectory.scatter import Scatter, cross, points_at, strides

_STEP = 0.025  # m between the points that are fitted
_NEAR = 0.3  # m: a robot this near merges into the path; one further off drives to its first point
_MOST_PASSED = 1.0  # m of the path's start that may already lie behind the robot
_COURSE_STEPS = 6  # over which a direction is judged
_SHORT = 0.25  # m: too little room to steer
_LAST_SWERVE = math.radians(15)  # a last heading further from the path is reached on the spot
_SAME_HEADING = 0.02  # rad


class _Stop(NamedTuple):
    first: int  # row
    last: int
    xy: Floats
    yaws: list[float]  # that a turn on the spot passes, unwrapped; empty for a cusp


def fit_path(rows: RouteRows, scatter: Scatter) -> list[Spin | Curve]:
    """`rows` have been through `vetted_headings`. The robot starts at (0, 0) with heading 0."""
    xy = rows.xy
    yaw = rows.yaw
    start = xy[: strides(xy[:10_000], _MOST_PASSED)[:2][-1] or len(xy)]
    if np.hypot(*start.T).min() > _NEAR:
        xy = np.vstack([[0, 0], xy])
        yaw = np.append(np.nan, yaw)

    builder = _Builder(scatter)
    end = len(xy) - 1
    stops = [_Stop(0, 0, xy[0], []), *_spins(xy, yaw, scatter), _Stop(end, end, xy[-1], [])]
    for before, after in pairwise(stops):
        span = slice(before.last, after.first + 1)
        points = xy[span].copy()
        points[0] = before.xy
        points[-1] = after.xy
        for first, last in pairwise([0, *_cusps(points, scatter.wander), len(points) - 1]):
            piece = points[first : last + 1]
            facing = yaw[span][first:last]
            progress = np.nansum(np.diff(piece, axis=0) * np.column_stack([np.cos(facing), np.sin(facing)]))
            is_end = after is stops[-1] and last == len(points) - 1
            builder.drive(piece, -1 if progress < 0 else 1, yaw[-1] if is_end else math.nan)
        builder.spin(after.yaws)
    builder.finish(yaw[-1])
    return builder.legs


def _spins(xy: Floats, yaw: Floats, scatter: Scatter) -> list[_Stop]:
    """Where the heading changes by more than its noise while the position stays within its own."""
    if np.isnan(yaw[1:]).any():
        return []
    yaw = np.append(yaw[1] if np.isnan(yaw[0]) else yaw[0], yaw[1:])
    least = 0.15 + 35 * scatter.noise + 5 * float(np.median(np.abs(np.diff(yaw, 2))))
    starts = strides(xy, max(0.01, 5 * scatter.noise))
    is_turning = np.maximum.reduceat(yaw, starts) - np.minimum.reduceat(yaw, starts) > least
    edges = np.append(starts, len(xy))[np.flatnonzero(np.diff(is_turning, prepend=False, append=False))]
    stops = []
    for first, end in edges.reshape(-1, 2).tolist():
        place = np.average(xy[first + 1 : end], axis=0, weights=np.diff(yaw[first:end]) ** 2)
        stops.append(_Stop(first, end - 1, place, _extremes(yaw[first:end].tolist(), least)))
    return stops


def _extremes(values: list[float], least: float) -> list[float]:
    """The first value, each at which they turn back by `least`, and the furthest after that."""
    found = [values[0]]
    way = 0.0
    for value in values:
        if (value - found[-1]) * way > 0:
            found[-1] = value
        elif abs(value - found[-1]) > least / 2:
            way = value - found[-1]
            found.append(value)
    return found


def _cusps(xy: Floats, wander: float) -> list[int]:
    """The rows at which the path turns back."""
    marks = strides(xy, wander)
    found = [0]
    chords = np.diff(xy[marks], axis=0)
    chords /= np.hypot(*chords.T)[:, None]
    for index in np.flatnonzero(np.sum(chords[:-1] * chords[1:], axis=1) < math.cos(MAX_CORNER)):
        first = max(marks[index], found[-1] + 1)
        found.append(int(first + np.argmax(xy[first : marks[index + 2] + 1] @ (chords[index] - chords[index + 1]))))
    return found[1:]


def _centre_line(xy: Floats, wander: float) -> tuple[Floats, Floats]:
    """Distances along the path, and the mean position at each. Standing still adds nothing to either."""
    marks = strides(xy, wander)
    is_stub = len(marks) > 1 and math.dist(xy[marks[-1]], xy[-1]) < wander / 2
    marks = np.append(marks[:-1] if is_stub else marks, len(xy) - 1)
    chords = np.diff(xy[marks], axis=0)
    lengths = np.hypot(*chords.T) + 1e-9
    chord = np.searchsorted(marks[1:-1], np.arange(len(xy)), side="right")
    along = np.sum((xy - xy[marks[chord]]) * chords[chord], axis=1) / lengths[chord]
    inside = (along >= 0) & (along <= lengths[chord])
    along = (along + np.append(0, np.cumsum(lengths))[chord])[inside]
    _, bins, counts = np.unique(along // _STEP, return_inverse=True, return_counts=True)
    u, x, y = (np.bincount(bins, values) / counts for values in (along, *xy[inside].T))
    inner = (u > _STEP / 2) & (u < lengths.sum() - _STEP / 2)
    return np.hstack([0, u[inner], lengths.sum()]), np.vstack([xy[0], np.column_stack([x, y])[inner], xy[-1]])


def _evenly(along: Floats, points: Floats, start: float) -> Floats:
    stations = np.linspace(start, along[-1], max(8, round((along[-1] - start) / _STEP)) + 1)
    return points_at(stations, along, points)


def _direction(yaw: float) -> Floats:
    return np.array([math.cos(yaw), math.sin(yaw)])


def _bearing(vector: Floats) -> float:
    return math.atan2(vector[1], vector[0])


class _Builder:
    def __init__(self, scatter: Scatter) -> None:
        self.legs: list[Spin | Curve] = []
        self._scatter = scatter
        self._xy: Floats = np.zeros(2)
        self._yaw = 0.0
        self._turning_to: float | None = None  # roughly: the next curve says where the turn ends

    def spin(self, yaws: list[float]) -> None:
        if yaws:
            self._end_turn(self._turning_to)
            revolutions = math.tau * round((self._yaw - yaws[0]) / math.tau)
            for yaw in yaws[1:-1]:
                self._turn(yaw + revolutions - self._yaw)
            self._turning_to = yaws[-1] + revolutions

    def finish(self, yaw: float) -> None:
        if not math.isnan(yaw) and (self._turning_to is not None or abs(wrap_angle(yaw - self._yaw)) > _SAME_HEADING):
            self._end_turn(yaw)

    def drive(self, xy: Floats, gear: int, last_yaw: float) -> None:
        tolerance = self._scatter.tolerance
        flip = math.pi * (gear < 0)
        points, length = self._remainder(*_centre_line(xy, self._scatter.wander))
        if length < _SHORT and math.dist(self._xy, points[-1]) < max(tolerance, 4 * self._scatter.noise):
            return
        course = _bearing(points[_COURSE_STEPS] - points[0])
        must_turn = self._turning_to is not None or abs(wrap_angle(course + flip - self._yaw)) > MAX_SWERVE
        leaving = None if must_turn else _direction(self._yaw + flip)
        if leaving is not None and length < _SHORT:  # rather end a little aside than swerve
            aside = np.clip(cross(leaving, points[-1] - self._xy), -tolerance, tolerance) * (1 - length / _SHORT)
            points = points - np.linspace(0, aside, len(points))[:, None] * leaving[::-1] * [-1, 1]
        arrival = _bearing(points[-1] - points[-1 - _COURSE_STEPS])
        ends_straight = np.abs(cross(points[-2 * _COURSE_STEPS :] - points[-1], _direction(arrival))).max() < 1e-4
        arriving = _direction(arrival) if ends_straight and length > 2 * _SHORT else None
        if length > _SHORT and abs(wrap_angle(arrival + flip - last_yaw)) < _LAST_SWERVE:
            arriving = _direction(last_yaw + flip)

        # The robot merges into the path over a distance that grows with its offset.
        offset = math.dist(self._xy, points[0])
        merged = np.minimum(np.linspace(0, length, len(points)) / (0.3 + 4 * offset), 1)
        allowances = np.maximum(tolerance, (offset + tolerance) * (1 - merged**4))
        points[0] = self._xy
        pins_end = self._scatter.noise < 0.002 or length < _SHORT
        shape = fit_curve(points, length, 0.01 + merged**2, allowances, (leaving, arriving), pins_end)

        if leaving is None:
            self._end_turn(_bearing(gear * shape(0, 1)))
        self.legs.append(Curve(gear, shape, length))
        self._xy = shape(length)
        self._yaw = _bearing(gear * shape(length, 1))

    def _remainder(self, along: Floats, line: Floats) -> tuple[Floats, float]:
        """Even points of the line from abreast of the robot to its end, and their length."""
        points = _evenly(along, line, 0)
        stations = np.linspace(0, along[-1], len(points))
        # The small cost of skipping keeps a path that comes back to its start whole.
        nearest = int(np.argmin((np.hypot(*(points - self._xy).T) + 0.1 * stations)[stations <= _MOST_PASSED]))
        around = points.take([nearest - _COURSE_STEPS // 2, nearest + _COURSE_STEPS], 0, mode="clip")
        course = _direction(_bearing(around[1] - around[0]))
        start = float(stations[nearest] + (self._xy - points[nearest]) @ course)
        if along[-1] - start <= 2 * abs(cross(course, self._xy - points[nearest])) + 0.005:  # no room to merge
            # A robot that has just passed the end, or stands beside it, does not turn round for it.
            end = line[-1] if math.dist(self._xy, line[-1]) > self._scatter.wander else self._xy
            gap = math.dist(self._xy, end)
            return np.linspace(self._xy, end, max(8, round(gap / _STEP)) + 1), gap
        if start < 0:
            along = np.append(start, along)
            line = np.vstack([line[0] + start * course, line])
        return _evenly(along, line, start), float(along[-1] - start)

    def _end_turn(self, yaw: float | None) -> None:
        if yaw is not None:
            near = self._yaw if self._turning_to is None else self._turning_to
            self._turn(near + wrap_angle(yaw - near) - self._yaw)
        self._turning_to = None

    def _turn(self, angle: float) -> None:
        if abs(angle) > 1e-4:
            self.legs.append(Spin(self._xy, self._yaw, angle))
            self._yaw += angle
