"""The last word on a command: finite, within the limits, and near the one before."""

import math

from runtime.core.limits import Limits

_LONGEST_STEP = 0.1  # after a gap, speed is not gained all at once


class Limiter:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.v = self.omega = 0.0

    def approach(self, v: float, omega: float, dt: float) -> None:
        limits = self._limits
        dt = min(dt, _LONGEST_STEP)
        if not math.isfinite(v + omega):
            self.brake(dt)
            return
        # Scaling both together keeps the robot on its curve.
        excess = max(1.0, abs(v) / limits.max_speed, abs(omega) / limits.max_turn_rate)
        self.v = clip(self.v + clip(v / excess - self.v, limits.max_acceleration * dt), limits.max_speed)
        change = clip(omega / excess - self.omega, limits.max_turn_acceleration * dt)
        self.omega = clip(self.omega + change, limits.max_turn_rate)

    def brake(self, dt: float) -> None:
        """Slow down as hard as allowed, along the present curve."""
        limits = self._limits
        needed = max(abs(self.v) / limits.max_acceleration, abs(self.omega) / limits.max_turn_acceleration)
        left = 1 - dt / needed if needed > dt else 0.0
        self.v = self.v * left + 0.0
        self.omega = self.omega * left + 0.0


def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
