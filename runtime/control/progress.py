"""The route's own clock, which stands still while the robot holds."""

import math

import numpy as np

from runtime.core.geometry import Pose2
from runtime.trajectory.trajectory import Reference, Trajectory
from runtime.values import Twist

_RAMP_TIME = 1.0  # seconds from a hold back to full pace
_BRAKING_REACH = 2.0  # seconds of route that the robot may have rolled on while it braked
_TURN_RADIUS = 0.3  # metres that count as much as a radian


class RouteClock:
    def __init__(self, route: Trajectory) -> None:
        self.route = route
        self.t = 0.0
        self.pace = 1.0
        self.max_pace = 1.0  # the pace ramps toward it

    def advance(self, dt: float) -> None:
        self.t, self.pace = self._after(dt)

    def reference(self, ahead: float = 0.0) -> Reference:
        t, pace = self._after(ahead)
        pose, v, omega = self.route.at(t)
        return Reference(pose, pace * v, pace * omega)

    def rejoin(self, pose: Pose2, twist: Twist, skipped: float) -> None:
        """Go on from the nearest point just ahead, at the pace that the robot still has."""
        route = self.route
        if self.t < route.duration:
            t = np.arange(self.t, min(self.t + _BRAKING_REACH + skipped, route.duration), 0.01)
            x, y, yaw = (np.interp(t, route.t, values) for values in (route.x, route.y, route.yaw))
            turn = 2 * _TURN_RADIUS * np.sin((yaw - pose.yaw) / 2)
            self.t = float(t[np.argmin((x - pose.x) ** 2 + (y - pose.y) ** 2 + turn**2)])
        _, full_v, full_omega = route.at(self.t)
        full = abs(full_v) + _TURN_RADIUS * abs(full_omega)
        self.pace = min(1.0, (abs(twist.v) + _TURN_RADIUS * abs(twist.omega) + 0.01) / (full + 0.01))

    def _after(self, dt: float) -> tuple[float, float]:
        ramp = min(dt, abs(self.max_pace - self.pace) * _RAMP_TIME)
        pace = self.pace + math.copysign(ramp / _RAMP_TIME, self.max_pace - self.pace)
        return self.t + (self.pace + pace) / 2 * ramp + pace * (dt - ramp), pace
