"""Which way each wheel turns, for encoders that count edges and cannot tell."""

import math
from collections import deque

import numpy as np

from hal.bases.wheels import Pair

_LAG = 0.08  # seconds; the motors' time constant need only be about right, as the delay makes up the rest
_USUAL_DELAY, _LONGEST_DELAY = 0.08, 0.4
_MEMORY = 1000  # reports with motion, over which a delay is judged


class WheelDirections:
    """A wheel follows its command late, so near a stop or a reversal the command has the wrong sign.

    The commands pass a first-order lag, giving u(t). The wheel's speed is taken to have the sign of u(t - d), where
    the delay d is the one for which |u(t - d)| has best matched the counted speed, by least squares.
    """

    def __init__(self, period: float) -> None:
        self._period, delays = period, np.arange(0, _LONGEST_DELAY, period)
        self._pending: deque[tuple[float, Pair]] = deque(maxlen=100)
        self._command = (0.0, 0.0)
        self._lagged = np.zeros((len(delays), 2))  # u, newest first
        self._misfits = 1e-6 * np.abs(delays - _USUAL_DELAY)  # decides only until the wheels have turned

    def note_command(self, t: float, speeds: Pair) -> None:
        self._pending.append((t, speeds))

    def signs(self, t: float, distances: Pair) -> tuple[int, int]:
        """For the metres that were counted in the report of time `t`. Call it for every report."""
        while self._pending and self._pending[0][0] <= t:
            self._command = self._pending.popleft()[1]
        lagged = self._lagged
        lagged[1:] = lagged[:-1]
        lagged[0] += (1 - math.exp(-self._period / _LAG)) * (self._command - lagged[0])
        if any(distances):
            self._misfits *= 1 - 1 / _MEMORY
        if max(distances) < self._period:  # more than 1 m/s means that reports were lost
            self._misfits += np.square(np.abs(lagged) - np.divide(distances, self._period)).sum(axis=1)
        left, right = lagged[self._misfits.argmin()]
        return -1 if left < 0 else 1, -1 if right < 0 else 1
