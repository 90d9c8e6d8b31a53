"""Split waypoints into legs: turns on the spot, and drives in one gear, each from rest to rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from runtime.core.arrays import Bools, Floats
from runtime.core.geometry import wrap_angle
from runtime.trajectory.rows import RouteRows

_SAME_PLACE = 0.002  # m
_SAME_HEADING = 1e-3  # rad
_MAX_STEP = 100.0  # m between two waypoints; more is a wrong unit
_JITTER = 0.04  # m
MAX_SWERVE = math.radians(61)  # between a set heading and the straight line to the neighbouring point
MAX_CORNER = math.radians(121)


@dataclass(frozen=True)
class Spin:
    xy: Floats
    start_yaw: float
    turn: float


@dataclass
class Drive:
    gear: int  # 1 forward, -1 reverse
    points: list[Floats] = field(default_factory=list)
    yaws: list[float] = field(default_factory=list)  # NaN where open; both ends are set


@dataclass(frozen=True)
class Curve:
    gear: int
    shape: Callable[..., Floats]  # (parameter, derivative=0) gives (x, y)
    end: float  # of the parameter
    step: float = 0.005  # of the parameter: fine enough to show every bend


def jitter_rows(xy: Floats, yaw: Floats) -> Bools:
    """Waypoints a hair from the one before, with no new heading, and off the way to the next: not worth a turn."""
    is_jitter = np.zeros(len(xy), bool)
    points = (xy @ [1, 1j]).tolist()
    last = 0j
    last_yaw = 0.0
    ahead = 0
    for index, (point, heading) in enumerate(zip(points, yaw.tolist(), strict=True)):
        if _SAME_PLACE <= abs(point - last) < _JITTER and not abs(math.sin((heading - last_yaw) / 2)) > 0.05:
            ahead = max(ahead, index)
            while ahead < len(points) and abs(points[ahead] - last) < _JITTER:
                ahead += 1
            is_jitter[index] = ahead < len(points) and abs(np.angle((points[ahead] - last) / (point - last))) > 0.5
        if not is_jitter[index]:
            last = point
            last_yaw = heading
    return is_jitter


def split_into_legs(rows: RouteRows) -> list[Spin | Drive]:
    """The robot starts at (0, 0) with heading 0, whether or not the first row says so."""
    builder = _LegBuilder()
    for index, (xy, yaw) in enumerate(zip(rows.xy, rows.yaw, strict=True)):
        step = math.dist(xy, builder.xy)
        if step > _MAX_STEP:
            raise rows.error(
                index,
                f"the point is {step:.0f} m from the one before: add points between, "
                "or if these are millimetres write 'x (mm)'",
            )
        if step >= _SAME_PLACE:
            builder.drive_to(xy, yaw)
        elif not math.isnan(yaw):
            builder.turn_to(yaw)
    builder.stop()
    return builder.legs


def _apart(first: float, second: float) -> float:
    return abs(wrap_angle(first - second))


class _LegBuilder:
    def __init__(self) -> None:
        self.legs: list[Spin | Drive] = []
        self.xy: Floats = np.zeros(2)
        self._yaw = 0.0
        self._drive: Drive | None = None

    def stop(self) -> None:
        if self._drive:
            self._drive.yaws[-1] = self._yaw
            self.legs.append(self._drive)
            self._drive = None

    def turn_to(self, yaw: float) -> None:
        if _apart(yaw, self._yaw) > _SAME_HEADING:
            self.stop()
            self.legs.append(Spin(self.xy, self._yaw, wrap_angle(yaw - self._yaw)))
            self._yaw = yaw

    def drive_to(self, xy: Floats, yaw: float) -> None:
        bearing = math.atan2(xy[1] - self.xy[1], xy[0] - self.xy[0])
        has_yaw = not math.isnan(yaw)
        # Reversing is blind, so it takes a heading that asks for it.
        reverse = has_yaw and _apart(yaw, bearing + math.pi) < MAX_SWERVE
        reverse = reverse and _apart(self._yaw, bearing) > math.pi / 2
        gear, line_yaw = (-1, bearing + math.pi) if reverse else (1, bearing)

        if self._drive and self._drive.gear != gear:
            self.stop()
        heading_is_open = self._drive is not None and math.isnan(self._drive.yaws[-1])
        if _apart(self._yaw, line_yaw) > (MAX_CORNER if heading_is_open else MAX_SWERVE):
            self.turn_to(line_yaw)
        if not self._drive:
            self._drive = Drive(gear, [self.xy], [self._yaw])

        arrives_with_yaw = has_yaw and _apart(yaw, line_yaw) <= MAX_SWERVE
        self._drive.points.append(xy)
        self._drive.yaws.append(yaw if arrives_with_yaw else math.nan)
        self.xy = xy
        self._yaw = yaw if arrives_with_yaw else line_yaw
        if has_yaw:
            self.turn_to(yaw)
