"""A RoboClaw motor controller. It answers one request at a time."""

import logging
import math
from collections import deque

from hal.bases.codecs import roboclaw as codec
from hal.bases.conversation import Conversation
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Pair, Wheels

_TIMEOUT_TENTHS = 2  # the board stops by itself after this much silence
_REPLY_TIME = 0.025  # also the silence that makes it drop half a packet
_HEALTH_PERIOD = 0.1
_NO_TIMEOUT = "its serial timeout cannot be set, so it would drive on if this computer died: update its firmware"
_TUNE = "tune both motors' velocity settings in Motion Studio, and save them to the board"
_FASTEST_WHEEL = 3.0  # m/s; a higher QPPS is taken for the factory's
_SPEED_LOOP_TRIES = 5

log = logging.getLogger(__name__)


class RoboClaw(Conversation):
    def __init__(self, settings: BaseSettings, wheels: Wheels) -> None:
        super().__init__(settings, wheels)
        self._queue: deque[int] = deque()
        self._asked: int | None = None
        self._asked_at = self._health_at = -math.inf
        self._received = b""
        self._known: dict[int, tuple[int, ...]] = {}
        self._warned: set[str] = set()
        self._tries = 0

    def hear(self, now: float, data: bytes) -> None:
        if self._asked is None:
            return
        self._received = (self._received + data)[-32:]
        if (values := codec.reply(self.settings.address, self._asked, self._received)) is None:
            return
        if self._asked == codec.ENCODERS and self._known.keys() >= {codec.STATUS, codec.BATTERY}:
            t, volts = (self._asked_at + now) / 2, self._known[codec.BATTERY][0] / 10
            self._report(t, (values[0], values[1]), battery_volts=volts, error="; ".join(self._problems()))
        elif values:
            self._known[self._asked] = values
        if self._asked == codec.STATUS:
            for warning in codec.warnings(values[0]):
                if warning not in self._warned:
                    self._warned.add(warning)
                    log.warning("the RoboClaw warns: %s", warning)
        self._asked = None

    def say(self, now: float, speeds: Pair) -> bytes:
        if self._asked is not None and now - self._asked_at < _REPLY_TIME:
            return b""
        if any(self._wanted) and not any(speeds):
            self._queue.clear()
        if not self._queue and self._is_due(now, speeds):
            self._plan(now)
        self._asked, self._asked_at, self._received = self._queue.popleft() if self._queue else None, now, b""
        if self._asked is None:
            return b""
        if self._asked == codec.SPEEDS:
            return self._drive(now, speeds if self._has_timeout() else (0.0, 0.0))
        values = [_TIMEOUT_TENTHS] if self._asked == codec.SET_TIMEOUT else []
        return codec.request(self.settings.address, self._asked, *values)

    def encode(self, speeds: Pair) -> tuple[bytes, Pair]:
        if not any(speeds):
            # A speed of zero would leave the board's loop running, and a reversed encoder makes that run away.
            return self.halt(), speeds
        motors, given = self._in_counts(speeds, 1.0)
        return codec.request(self.settings.address, codec.SPEEDS, *motors), given

    def advice(self, max_speed: float) -> str:
        for motor, (*_, qpps) in enumerate(self._speed_loops(), 1):
            if not max_speed <= (top := qpps * self.settings.metres_per_count) <= _FASTEST_WHEEL:
                remedy = f"{_TUNE}, or lower control.limits.max_speed" if top < max_speed else _TUNE
                return f"motor {motor}'s QPPS of {qpps} means {top:.2f} m/s at full power: {remedy}"
        return ""

    def _problems(self) -> list[str]:
        problems = codec.errors(self._known[codec.STATUS][0]) + ([] if self._has_timeout() else [_NO_TIMEOUT])
        is_untuned = any(not (any(gains) and qpps) for *gains, qpps in self._speed_loops())
        return problems + [f"its speed control has no gains or no QPPS: {_TUNE}"] * is_untuned

    def _speed_loops(self) -> list[tuple[int, ...]]:
        return [self._known[command] for command in codec.SPEED_LOOPS if command in self._known]

    def _plan(self, now: float) -> None:
        self._queue.append(codec.SPEEDS)
        # The timeout is read again and again, since a board that restarts forgets it.
        if now - self._health_at >= _HEALTH_PERIOD:
            self._health_at = now
            self._queue += [] if self._has_timeout() else [codec.SET_TIMEOUT]
            self._queue += [codec.GET_TIMEOUT, codec.STATUS, codec.BATTERY]
            if self._known and self._tries < _SPEED_LOOP_TRIES:
                self._tries += 1
                self._queue += [command for command in codec.SPEED_LOOPS if command not in self._known]
        self._queue.append(codec.ENCODERS)

    def _has_timeout(self) -> bool:
        return self._known.get(codec.GET_TIMEOUT) == (_TIMEOUT_TENTHS,)
