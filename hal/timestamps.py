"""From a device's own clock to the host's monotonic one."""

import math


class DeviceClock:
    """Intervals come from the device, since data arrives in bursts. The offset comes from the quickest
    arrival. Whatever the device's clock does, the result increases and is never later than the arrival.

    `drift` is how much slower the device's clock may run. Lateness past `max_lag` counts as lost data.
    """

    def __init__(self, drift: float = 1e-3, max_lag: float = math.inf) -> None:
        self._drift, self._max_lag = drift, max_lag
        self._host = -math.inf

    def stamp(self, interval: float, arrival: float) -> float:
        """`interval` is the device's time since the last call; NaN if it is not known."""
        expected = self._host + interval * (1 + self._drift)
        is_sound = interval > 0 and math.isfinite(expected) and 0 <= arrival - expected <= self._max_lag
        self._host = expected if is_sound else max(arrival, self._host + 1e-6)
        return self._host
