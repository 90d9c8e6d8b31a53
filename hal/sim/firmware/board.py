"""What the emulated boards share."""

import math
from abc import ABC, abstractmethod

from hal.bases.settings import BaseSettings
from hal.sim.body import Body


class Board(ABC):
    def __init__(self, body: Body, settings: BaseSettings) -> None:
        self.body, self.settings = body, settings
        self._signs = (-1 if settings.invert_left else 1, -1 if settings.invert_right else 1)
        self._next_report = 0.0
        self._awake_at = -math.inf
        self._travel_at_start = [0.0, 0.0]

    @abstractmethod
    def exchange(self, received: bytes) -> bytes:
        """Called at every step of the body. Gives the bytes that the board sends."""

    def restart(self, boot_time: float) -> None:
        """As after a power cut: the motors stop, the counters start again, and it is deaf and mute for a while."""
        self.body.command_wheels(0.0, 0.0)
        self._awake_at, self._travel_at_start = self.body.now() + boot_time, list(self.body.wheel_travel)

    def notice_opening(self) -> None:  # noqa: B027 (most boards do not)
        """The host has opened the port."""

    @property
    def is_booting(self) -> bool:
        return self.body.now() < self._awake_at

    def counts(self, start: int = 0) -> list[int]:
        """Of motors 1 and 2."""
        travel = [now - then for now, then in zip(self.body.wheel_travel, self._travel_at_start, strict=True)]
        return [start + count for count in self.in_motor_counts(travel)]

    def in_motor_counts(self, wheels: list[float]) -> list[int]:
        """From metres, or metres per second, of the left and right wheel."""
        turned = zip(self._signs, wheels, strict=True)
        counts = [round(sign * metres / self.settings.metres_per_count) for sign, metres in turned]
        return counts[::-1] if self.settings.swap_sides else counts

    def run_motors(self, first: float, second: float) -> None:
        """In counts per second."""
        left, right = (second, first) if self.settings.swap_sides else (first, second)
        step = self.settings.metres_per_count
        self.body.command_wheels(self._signs[0] * left * step, self._signs[1] * right * step)

    def is_report_due(self, period: float) -> bool:
        if self.body.now() < self._next_report - 1e-9:
            return False
        self._next_report = self.body.now() + period
        return True
