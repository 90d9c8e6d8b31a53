"""Between the base's motion and its wheels'."""

import math
from dataclasses import dataclass

from runtime.core.geometry import Pose2

Pair = tuple[float, float]  # left, right


@dataclass(frozen=True)
class Wheels:
    """Drivers count metres by the nominal radius. `scales` are the true radii over that one."""

    track_width: float
    scales: Pair = (1.0, 1.0)

    def speeds(self, v: float, omega: float) -> Pair:
        spin = omega * self.track_width / 2
        return (v - spin) / self.scales[0], (v + spin) / self.scales[1]


class Odometer:
    def __init__(self, wheels: Wheels) -> None:
        self._wheels = wheels
        self.pose, self.travel = Pose2(), (0.0, 0.0)

    def add(self, left: float, right: float, gyro_turn: float = math.nan) -> None:
        self.travel = self.travel[0] + left, self.travel[1] + right
        left, right = left * self._wheels.scales[0], right * self._wheels.scales[1]
        turn = (right - left) / self._wheels.track_width if math.isnan(gyro_turn) else gyro_turn
        self.pose = self.pose @ Pose2.arc((left + right) / 2, turn)
