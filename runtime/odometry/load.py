"""How long a step takes on this computer, and so how much optional work the loop may do, and how fast it may drive."""

import math
from typing import NamedTuple

from runtime.core.events import Event, event

_MEMORY = 2.0  # seconds
_SLOW = 0.015  # seconds for a usual step; a wide search takes up to 12 times that, and a command lasts 0.25 s
_RECOVERED = 0.8  # of that
_FULL_SPEED = 0.5  # m/s at which the usual registrations are a hand's breadth apart
_LEAST_SPEED = 0.1  # m/s


class Budget(NamedTuple):
    thinning: float = 1.0  # times as long between two registrations
    may_search: bool = True  # widely, around a map keyframe
    speed_limit: float = math.inf
    warning: Event | None = None


class LoadMonitor:
    """It reads only the loop's own clock, which the log keeps, so a replay skips the very same work."""

    def __init__(self) -> None:
        self._step_time = 0.0  # a running mean
        self._is_slow = False

    def note(self, seconds: float, dt: float) -> None:
        """A step took so long from image to command, `dt` after the one before. A single long one counts for little."""
        seconds = min(max(seconds, 0.0), 2 * max(self._step_time, _SLOW))
        self._step_time += (seconds - self._step_time) * (1 - math.exp(-dt / _MEMORY))
        self._is_slow = self._step_time > _SLOW * (_RECOVERED if self._is_slow else 1.0)

    def budget(self, is_moving: bool) -> Budget:
        """A long step is harmless while the wheels are at rest."""
        if not self._is_slow:
            return Budget()
        # The speed falls as the registrations thin out, so that there are as many to the metre.
        thinning = max(self._step_time / _SLOW, 1.0)
        speed_limit = max(_FULL_SPEED / thinning, _LEAST_SPEED)
        return Budget(
            thinning=thinning if is_moving else 1.0,
            may_search=not is_moving,
            speed_limit=speed_limit,
            warning=event("slow_computer", step_ms=1000 * self._step_time, speed=speed_limit),
        )
