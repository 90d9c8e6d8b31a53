"""From the stamps of one topic to our monotonic clock, whatever the sender's clock does."""

import math
from typing import Any

from hal.timestamps import DeviceClock

_DRIFT = 5e-3  # also how fast a small backward step is forgotten: 50 ms in 10 s
_CLOCK_LAG = 0.5  # seconds that the time last heard may be behind a stamp that is on the same clock
_SILENCE = 1.0  # seconds, after which the sender may be another, or have another clock
_LONGEST_LATENCY = 0.15  # a stamp that is older on its quickest arrival says more about the clocks than the camera


def seconds_of(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec / 1e9)


def set_stamp(stamp: Any, seconds: float) -> None:
    stamp.sec, stamp.nanosec = divmod(round(1e9 * seconds), 10**9)


class StampMap:
    """Intervals come from the stamps, and the offset from the quickest arrival. So a message that is held up on the
    way counts as old, and one from a clock that is off or has stepped does not.

    `latency` is how old the quickest arrival is. With `learns_latency` it is measured while the two clocks agree.
    """

    def __init__(self, latency: float = 0.0, learns_latency: bool = False) -> None:
        self._latency, self._learns_latency = latency, learns_latency
        self._clock, self._stamp, self._arrival, self._newest = DeviceClock(_DRIFT), math.nan, math.nan, -math.inf

    def place(self, stamp: float, arrival: float, calendar: float) -> float:
        """`calendar` is this computer's own ROS time at the arrival. The results increase."""
        interval = stamp - self._stamp if arrival - self._arrival < _SILENCE else math.nan
        self._stamp, self._arrival = stamp, arrival
        quickest = self._clock.stamp(interval, arrival)
        if self._learns_latency and 0 <= (age := calendar - stamp - (arrival - quickest)) <= _LONGEST_LATENCY:
            self._latency = age
        self._newest = max(quickest - self._latency, self._newest + 1e-6)
        return self._newest


class SimTime:
    """/clock, made monotonic: a simulator that starts anew carries on from where it was."""

    def __init__(self) -> None:
        self.now, self._clock, self._offset = 0.0, 0.0, 0.0

    def hear(self, seconds: float) -> None:
        self._offset = self.now - seconds if seconds < self._clock else self._offset
        self._clock, self.now = seconds, max(self.now, seconds + self._offset)

    def place(self, stamp: float, arrival: float, calendar: float) -> float:
        """A stamp may be news of the time too, since some simulators tell it only ten times a second."""
        if 0 < stamp + self._offset - self.now < _CLOCK_LAG:
            self.now = stamp + self._offset
        return stamp + self._offset
