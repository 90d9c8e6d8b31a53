"""Small immutable values that cross the borders between camera, tracker, controller and base."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from runtime.errors import InputError

if TYPE_CHECKING:
    from runtime.core.arrays import Depths, Image

JOINT_HISTORY = 16  # rows, which reach back past the camera's latency
MIN_IMAGE_SIDE = 96
MAX_IMAGE_SIDE = 4096
MIN_BASELINE = 0.005
MAX_BASELINE = 2.0


@dataclass(frozen=True)
class StereoRig:
    """A rectified pair: intrinsics in pixels, and the right camera `baseline` metres along +x."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    baseline: float

    def __post_init__(self) -> None:
        if not all(MIN_IMAGE_SIDE <= side <= MAX_IMAGE_SIDE for side in (self.width, self.height)):
            raise InputError(
                f"image size {self.width}x{self.height} is not supported: "
                f"use {MIN_IMAGE_SIDE} to {MAX_IMAGE_SIDE} pixels a side"
            )
        if not (0 < self.fx < math.inf and 0 < self.fy < math.inf and math.isfinite(self.cx + self.cy)):
            raise InputError(
                f"fx={self.fx}, fy={self.fy}, cx={self.cx}, cy={self.cy} is not a calibration: "
                "give finite values in pixels, with positive focal lengths"
            )
        if self.baseline < 0:
            raise InputError(f"baseline {self.baseline:g} m is negative: swap the left and right cameras")
        if self.baseline > MAX_BASELINE:
            raise InputError(f"baseline {self.baseline:g} looks like millimetres: give it in metres")
        if not self.baseline >= MIN_BASELINE:
            raise InputError(f"baseline is {self.baseline:g}: give the distance between the two cameras in metres")


def rig_difference(own: StereoRig, rig: StereoRig) -> str:
    """Why something made with the camera `own` does not belong to `rig`; empty if it does."""
    if (own.width, own.height) != (rig.width, rig.height):
        return f"it is for another resolution, {own.width}x{own.height} and not {rig.width}x{rig.height}"
    lens_change = max(abs(own.fx - rig.fx), abs(own.cx - rig.cx), abs(own.cy - rig.cy))
    if lens_change > 0.3 or abs(own.baseline / rig.baseline - 1) > 0.003:
        lenses = [
            f"fx {r.fx:.1f}, centre {r.cx:.1f} {r.cy:.1f}, baseline {1000 * r.baseline:.1f} mm" for r in (own, rig)
        ]
        return f"it is for another camera ({lenses[0]}; this one has {lenses[1]})"
    return ""


@dataclass(frozen=True, eq=False)
class StereoFrame:
    """Rectified uint8 images (height, width), exposed at `t` seconds on a monotonic clock."""

    t: float
    left: Image
    right: Image
    # Only some cameras give these. Both are in the left camera's frame.
    depth: Depths | None = None  # its own depth in millimetres, 0 where unknown, at any size, from at most a frame ago
    gyro: tuple[float, float, float] | None = None  # rad/s, the mean since the last frame that was read


@dataclass(frozen=True)
class Odometry:
    """The wheels' drifting pose at time `t`, on the frames' clock. Its origin is arbitrary."""

    t: float
    x: float
    y: float
    yaw: float


class Twist(NamedTuple):
    """A command to the base."""

    v: float = 0.0  # m/s
    omega: float = 0.0  # rad/s


@dataclass(frozen=True)
class BaseReading:
    """The newest report of a base. A base without some sensor leaves its field at the default."""

    odometry: Odometry
    bumper: bool = False
    cliff: bool = False
    wheel_drop: bool = False
    battery_volts: float | None = None
    error: str = ""  # why the base will not obey, with the remedy
    wheel_travel: tuple[float, float] | None = None  # metres, left and right, by the nominal wheel radius


@dataclass(frozen=True)
class JointReading:
    """The last few measurements, oldest first, each as (t, angle, angle, ...)."""

    rows: tuple[tuple[float, ...], ...]
    error: str = ""

    def at(self, t: float) -> tuple[float, ...]:
        """Interpolated; outside the rows, the nearest one."""
        for (start, *before), (end, *after) in pairwise(self.rows):
            if start <= t < end:
                return tuple(a + (b - a) * (t - start) / (end - start) for a, b in zip(before, after, strict=True))
        return self.rows[0 if t < self.rows[0][0] else -1][1:]
