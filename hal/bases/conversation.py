"""What the drivers of all serial bases share. A conversation does no I/O, and is handed the time."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from hal.bases.codecs.framing import wrapped
from hal.bases.models import MODELS
from hal.bases.runaway import RunawayWatch
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Odometer, Pair, Wheels
from runtime.values import BaseReading, Odometry

_FASTEST_WHEEL = 3.0  # m/s; a longer step is a corrupt or reset counter
_STEP_ALLOWANCE = 0.01
_MOST_OWED = 0.002  # metres
_RESEND_PERIOD = 0.02
RESTART_SILENCE = 1.0  # seconds; after more, the base may have restarted, and its counters with it


class Conversation(ABC):
    counter_period = 2**32
    send_period = _RESEND_PERIOD

    def __init__(self, settings: BaseSettings, wheels: Wheels) -> None:
        self.settings = settings
        self.reading: BaseReading | None = None
        self.rts = True  # the port's line, which opening it sets
        self._odometer = Odometer(wheels)
        self._runaway = RunawayWatch()
        self._counts: tuple[float, tuple[int, int]] | None = None
        self._doubted: tuple[float, tuple[int, int]] | None = None
        self._signs = (-1 if settings.invert_left else 1, -1 if settings.invert_right else 1)
        self._touches: dict[str, Any] = {}
        self._sent_at = -math.inf
        self._wanted = self._given = self._owed = (0.0, 0.0)

    @abstractmethod
    def hear(self, now: float, data: bytes) -> None:
        """Take in bytes from the base, and renew `reading`."""

    @abstractmethod
    def say(self, now: float, speeds: Pair) -> bytes:
        """The bytes to send now, often none."""

    @abstractmethod
    def encode(self, speeds: Pair) -> tuple[bytes, Pair]:
        """The nearest command that the base has, and the speeds that it really gives."""

    def take_reading(self) -> BaseReading | None:
        """The newest reading, with any touch since the last call, however brief."""
        touches, self._touches = self._touches, {}
        return replace(self.reading, **touches) if self.reading and touches else self.reading

    def advice(self, max_speed: float) -> str:
        """What is wrong with the base's own settings, though it will drive."""
        return ""

    def greeting(self) -> bytes:
        return self.halt()

    def halt(self) -> bytes:
        return MODELS[self.settings.driver].halt(self.settings.address)

    def farewell(self) -> bytes:
        return self.halt()

    def _is_due(self, now: float, speeds: Pair) -> bool:
        is_new_stop = any(self._wanted) and not any(speeds)
        return is_new_stop or now - self._sent_at >= self.send_period - 1e-6

    def _drive(self, now: float, speeds: Pair) -> bytes:
        """What one coarse command leaves out, the next makes up, so the average speed is exact."""
        self._runaway.note_command(now, speeds)
        speeds = (0.0, 0.0) if self._runaway.error else speeds
        elapsed = min(now - self._sent_at, 0.1)
        wheels = zip(self._owed, self._wanted, self._given, strict=True)
        owed = [debt + (wanted - given) * elapsed for debt, wanted, given in wheels]
        left, right = (min(max(debt, -_MOST_OWED), _MOST_OWED) if any(speeds) else 0.0 for debt in owed)
        horizon = 1.5 * self.send_period
        data, self._given = self.encode((speeds[0] + left / horizon, speeds[1] + right / horizon))
        self._sent_at, self._wanted, self._owed = now, speeds, (left, right)
        return data

    def _in_counts(self, speeds: Pair, period: float) -> tuple[tuple[int, int], Pair]:
        """Whole counts per period for motors 1 and 2, and the wheel speeds that they give."""
        step = self.settings.metres_per_count / period
        left, right = round(speeds[0] / step), round(speeds[1] / step)
        motors = left * self._signs[0], right * self._signs[1]
        return motors[::-1] if self.settings.swap_sides else motors, (left * step, right * step)

    def _report(self, t: float, counts: tuple[int, int], gyro_turn: float = math.nan, **sensors: Any) -> bool:
        """Renew the reading, unless the counts are impossible. Two that agree make a new zero."""
        counts = counts[::-1] if self.settings.swap_sides else counts
        if self._counts and t - self._counts[0] > RESTART_SILENCE:
            self._counts = self._doubted = None
        step = self._step(self._counts, t, counts) or self._step(self._doubted, t, counts)
        if self._counts and not step:
            self._doubted = t, counts
            return False
        if self._counts and step and MODELS[self.settings.driver].is_home_built:
            self._runaway.note_travel(step, t - self._counts[0])
            sensors["error"] = "; ".join(filter(None, (self._runaway.error, sensors.get("error"))))
        self._counts, self._doubted = (t, counts), None
        if step:
            self._odometer.add(*step, gyro_turn)
        self._touches |= {name: True for name in ("bumper", "cliff", "wheel_drop") if sensors.get(name)}
        self.reading = BaseReading(Odometry(t, *self._odometer.pose), wheel_travel=self._odometer.travel, **sensors)
        return True

    def _step(self, before: tuple[float, tuple[int, int]] | None, t: float, counts: tuple[int, int]) -> Pair | None:
        if before is None:
            return None
        left, right = (
            sign * wrapped(count - earlier, self.counter_period) * self.settings.metres_per_count
            for sign, count, earlier in zip(self._signs, counts, before[1], strict=True)
        )
        reach = _STEP_ALLOWANCE + _FASTEST_WHEEL * min(t - before[0], 0.2)
        return (left, right) if max(abs(left), abs(right)) <= reach else None
