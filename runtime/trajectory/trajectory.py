"""Where the robot should be at each moment."""

import math
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2
from runtime.core.limits import Limits
from runtime.core.text import read_text
from runtime.errors import InputError
from runtime.trajectory.named import NAMED_ROUTES
from runtime.trajectory.parsing import MAX_FILE_BYTES, parse_route
from runtime.trajectory.rows import SAMPLE_PERIOD, RouteRows
from runtime.trajectory.scatter import distances_along, step_lengths
from runtime.trajectory.shaping import Origin, shape_route
from runtime.trajectory.timed import first_violation


class Reference(NamedTuple):
    pose: Pose2
    v: float
    omega: float


class Trajectory:
    """A timed path in the base frame at the moment it starts.

    Make one with `load`, `named`, `from_waypoints` or `from_timed`. Each raises `InputError`, with the
    row and the reason, for a route that is broken or beyond `limits`. `t`, `x`, `y`, `yaw`
    (unwrapped), `v` and `omega` are read-only samples, about 20 ms apart. With `within`, the curve stays
    that many metres near the straight lines between the points.
    """

    def __init__(self, samples: Floats, limits: Limits | None = None, origin: Origin | None = None) -> None:
        self.samples = samples
        self._known_to_fit = limits
        self.origin = origin
        samples.flags.writeable = False
        columns = np.ascontiguousarray(samples.T)
        columns.flags.writeable = False
        self.t, self.x, self.y, self.yaw, self.v, self.omega = columns
        self.duration = float(self.t[-1])
        self._travelled = distances_along(samples[:, 1:3])
        self.length = float(self._travelled[-1])

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        limits: Limits | None = None,
        *,
        relative: bool = False,
        within: float | None = None,
    ) -> "Trajectory":
        """Read a CSV, TUM or YAML file. With `relative`, its first row is taken as where the robot stands."""
        text = read_text(Path(path), MAX_FILE_BYTES)
        return cls.from_text(text, limits, source=str(path), relative=relative, within=within)

    @classmethod
    def from_text(
        cls,
        text: str,
        limits: Limits | None = None,
        *,
        source: str = "route",
        relative: bool = False,
        within: float | None = None,
    ) -> "Trajectory":
        """The content of such a file. Errors name it `source`."""
        rows = parse_route(text, source)
        rows.check_size()
        if rows.t is None and not relative:
            rows.check_start()
        return cls._from_rows(rows, limits, relative, within)

    @classmethod
    def named(cls, name: str, limits: Limits | None = None, *, within: float | None = None) -> "Trajectory":
        if name.upper() not in NAMED_ROUTES:
            raise InputError(f"there is no route {name!r}: choose from {', '.join(NAMED_ROUTES)}")
        points = [(x, y, *map(math.radians, yaw_deg)) for x, y, *yaw_deg in NAMED_ROUTES[name.upper()]]
        route = cls.from_waypoints(points, limits, within=within)
        route.origin = route.origin and route.origin._replace(kind="named route")
        return route

    @classmethod
    def from_waypoints(
        cls, points: Iterable[Sequence[float]], limits: Limits | None = None, *, within: float | None = None
    ) -> "Trajectory":
        """Join points (x, y) or (x, y, yaw) smoothly, from rest to rest. A dense path is fitted."""
        table = _table(points, 3, "(x, y) or (x, y, yaw)")
        rows = RouteRows("waypoints", np.arange(len(table)) + 1, table[:, :2], table[:, 2])
        return cls._from_rows(rows, limits, within=within)

    @classmethod
    def from_timed(cls, points: Iterable[Sequence[float]], limits: Limits | None = None) -> "Trajectory":
        """Follow points (t, x, y) or (t, x, y, yaw) as given."""
        table = _table(points, 4, "(t, x, y) or (t, x, y, yaw)")
        rows = RouteRows("timed route", np.arange(len(table)) + 1, table[:, 1:3], table[:, 3], table[:, 0])
        return cls._from_rows(rows, limits)

    @classmethod
    def _from_rows(
        cls, rows: RouteRows, limits: Limits | None, relative: bool = False, within: float | None = None
    ) -> "Trajectory":
        rows.check_size()
        limits = limits or Limits()
        samples, origin = shape_route(rows, limits, relative, within)
        return cls(samples, limits, origin)

    def check(self, limits: Limits) -> None:
        """Raise `InputError` if it asks for more than these limits allow."""
        if limits != self._known_to_fit and (violation := first_violation(self.samples, limits)):
            raise InputError(f"{violation[0]:.1f} s into the route, {violation[1]}")

    def at(self, t: float) -> Reference:
        """The reference `t` seconds after the start. Outside the route it stands at the nearer end."""
        if not 0 <= t < self.duration:
            return Reference(Pose2(*self.samples[0 if t < 0 else -1, 1:4].tolist()), 0.0, 0.0)
        index = int(self.t.searchsorted(t, side="right"))
        before, after = self.samples[index - 1 : index + 1].tolist()
        share = (t - before[0]) / (after[0] - before[0])
        _, x, y, yaw, v, omega = [a + share * (b - a) for a, b in zip(before, after, strict=True)]
        return Reference(Pose2(x, y, yaw), v, omega)

    def ahead(self, t: float, step: float, count: int) -> Floats:
        """Points (count, 2) of the path, `step` metres apart, from where it is at `t`."""
        start = self._travelled[min(self.t.searchsorted(t), len(self.t) - 1)]
        rows = self._travelled.searchsorted(start + step * np.arange(count))
        return np.ascontiguousarray(self.samples.take(rows, 0, mode="clip")[:, 1:3])

    def entered_at(self, v: float) -> "Trajectory":
        """The same path for a robot that already moves at `v`: its start from rest is cut out."""
        if abs(v) >= 0.02 and self.origin and self.origin.fitted is not None:
            return Trajectory(self.origin.fitted, origin=self.origin._replace(fitted=None)).entered_at(v)
        speeds = math.copysign(1, v) * self.v
        rising = (np.diff(speeds) > 0) & (speeds[:-1] < abs(v))
        end = int(np.argmin(np.append(rising, False)))
        if abs(v) < 0.02 or end < 2 or speeds[0] < -1e-3:
            return self
        samples = self.samples.copy()
        head = samples[: end + 1]
        steps = step_lengths(head[:, 1:3]) + 1e-9
        head[:-1, 4] = head[-1, 4]
        head[:-1, 5] = np.diff(head[:, 3]) / steps * speeds[end]
        samples[end + 1 :, 0] += steps.sum() / speeds[end] - head[-1, 0]
        head[1:, 0] = np.cumsum(steps) / speeds[end]
        return Trajectory(samples, origin=self.origin)


STANDING = Trajectory(np.outer([0, SAMPLE_PERIOD], [1, 0, 0, 0, 0, 0]))


def _table(points: Iterable[Sequence[float]], width: int, form: str) -> Floats:
    """Rows of `width` numbers, whose last may be left out."""
    try:
        rows = [[*point, math.nan] if len(point) == width - 1 else list(point) for point in points]
        if any(isinstance(value, str | bool) for row in rows for value in row):
            raise TypeError
        return np.array(rows, dtype=float).reshape(len(rows), width)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"each point must be numbers {form}") from error
