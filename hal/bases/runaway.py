"""Notices a speed loop that drives a wheel away from its command, as it does when an encoder is wired backwards."""

import math
from collections import deque

from hal.bases.wheels import Pair

_MEMORY = 1.0  # seconds that a wheel may still be following an older command
_CREEP = 0.05  # m/s the wrong way that a loop may allow while it takes up a load
_MOST_WRONG_TRAVEL = 0.02  # metres; under 0.2 s of a motor at full power
_REST_TIME = 1.0  # seconds without a command to move, after which the wheels may be tried again


class RunawayWatch:
    """While `error` is set, the motors must be given no power."""

    def __init__(self) -> None:
        self.error = ""
        self._commands: deque[tuple[float, Pair]] = deque()
        self._wrong_travel = [0.0, 0.0]
        self._driven_at = -math.inf

    def note_command(self, now: float, speeds: Pair) -> None:
        self._commands.append((now, speeds))
        while self._commands[0][0] < now - _MEMORY:
            self._commands.popleft()
        if any(speeds):
            self._driven_at = now
        else:
            self._wrong_travel = [0.0, 0.0]
            self.error = self.error if now - self._driven_at < _REST_TIME else ""

    def note_travel(self, step: Pair, elapsed: float) -> None:
        if not self._commands or not any(wanted := self._commands[-1][1]):
            return  # anyone may push a resting robot
        for side, name in enumerate(("left", "right")):
            way = math.copysign(1, step[side])
            allowed = _CREEP + max(0, *(way * speeds[side] for _, speeds in self._commands))
            excess = abs(step[side]) - allowed * elapsed if way * wanted[side] <= 0 else -math.inf
            self._wrong_travel[side] = max(self._wrong_travel[side] + excess, 0)
            if self._wrong_travel[side] > _MOST_WRONG_TRAVEL and not self.error:
                self.error = f"the {name} encoder counts against its motor: swap that encoder's A and B wires"
