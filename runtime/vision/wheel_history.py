"""The wheels' recent poses, so that they can be read at the moment a frame was exposed."""

import math
from collections import deque

from runtime.core.geometry import Pose2
from runtime.values import Odometry

_STALE = 0.15  # seconds beyond its samples for which a pose is still given
_CLOCK_JUMP = 0.5  # seconds backward that mean a new clock
_MIN_SPAN = 0.02  # seconds; closer samples give a noisy velocity


class WheelHistory:
    def __init__(self) -> None:
        self._samples: deque[tuple[float, Pose2]] = deque(maxlen=64)

    def add(self, odometry: Odometry | None) -> None:
        """Readings that are missing, not finite or not newer are ignored."""
        if odometry is None or not math.isfinite(odometry.t + odometry.x + odometry.y + odometry.yaw):
            return
        if self._samples and odometry.t < self._samples[-1][0] - _CLOCK_JUMP:
            self._samples.clear()
        if not self._samples or odometry.t > self._samples[-1][0]:
            self._samples.append((odometry.t, Pose2(odometry.x, odometry.y, odometry.yaw)))

    def pose_at(self, t: float) -> Pose2 | None:
        """None if the wheels have said nothing about that time."""
        if not self._samples or not self._samples[0][0] - _STALE <= t <= self._samples[-1][0] + _STALE:
            return None
        later_t, later = self._samples[-1]
        for earlier_t, earlier in reversed(self._samples):
            if earlier_t > t:
                later_t = earlier_t
                later = earlier
            elif later_t > t or later_t - earlier_t >= _MIN_SPAN:
                return earlier.toward(later, (t - earlier_t) / (later_t - earlier_t))
        return later
