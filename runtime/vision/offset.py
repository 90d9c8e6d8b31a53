"""An offset in every disparity, learned from motion parallax.

A camera that has bent by 0.01 degrees has one of 0.07 pixels, which is a 1 % error of scale at 3 m on a D435.
"""

import math

_MEMORY = 0.995  # per measurement, so that it follows a camera that warms up
_OVERCOUNT = 25.0  # windows overlap, and the errors within one are alike
_BIAS = 0.015  # pixels that the measurement is off by, however often it is repeated
_SIGNIFICANT = 2.0  # deviations


class DisparityOffset:
    """It stays at zero until the evidence is clear, since for a sound camera any estimate only adds error."""

    def __init__(self) -> None:
        self.value = 0.0  # measured minus true
        self._information = self._sum = 0.0

    def update(self, remainder: float, information: float) -> float:
        """Take in a measurement of what `value` leaves. Gives the change of `value`."""
        self._information = _MEMORY * self._information + information
        self._sum = _MEMORY * self._sum + information * (self.value + remainder)
        if not self._information:
            return 0.0
        mean, before = self._sum / self._information, self.value
        threshold = _SIGNIFICANT * math.sqrt(_OVERCOUNT / self._information + _BIAS**2)
        self.value = mean * (1 - (threshold / mean) ** 4) if abs(mean) > threshold else 0.0
        return self.value - before
