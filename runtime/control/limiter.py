"""The last word on a command: finite, within the limits, and near the one before."""

import math

from runtime.core.geometry import clip
from runtime.core.limits import Limits
from runtime.values import Twist

_LONGEST_STEP = 0.1  # seconds; after a gap, speed is not gained all at once


def approach(last: Twist, wanted: Twist, dt: float, limits: Limits) -> Twist:
    dt = min(dt, _LONGEST_STEP)
    if not math.isfinite(wanted.v + wanted.omega):
        return brake(last, dt, limits)
    # Scaling both together keeps the robot on its curve.
    excess = max(1.0, abs(wanted.v) / limits.max_speed, abs(wanted.omega) / limits.max_turn_rate)
    v = last.v + clip(wanted.v / excess - last.v, limits.max_acceleration * dt)
    omega = last.omega + clip(wanted.omega / excess - last.omega, limits.max_turn_acceleration * dt)
    return Twist(clip(v, limits.max_speed), clip(omega, limits.max_turn_rate))


def brake(last: Twist, dt: float, limits: Limits) -> Twist:
    """Slow down as hard as allowed, along the present curve."""
    needed = max(abs(last.v) / limits.max_acceleration, abs(last.omega) / limits.max_turn_acceleration)
    return Twist(last.v * (1 - dt / needed), last.omega * (1 - dt / needed)) if needed > dt else Twist()
