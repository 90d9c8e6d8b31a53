"""An Arduino with ros_arduino_bridge. It may restart when the port opens, so it is probed first."""

import math

from hal.bases.codecs import arduino as codec
from hal.bases.conversation import Conversation
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Pair, Wheels

_PROBE_PERIOD = 0.25


class Arduino(Conversation):
    send_period = 0.03

    def __init__(self, settings: BaseSettings, wheels: Wheels) -> None:
        super().__init__(settings, wheels)
        self._parser = codec.LineParser()
        self._probed_at, self._is_awake = -math.inf, False

    def hear(self, now: float, data: bytes) -> None:
        for line in self._parser.feed(data):
            self._is_awake = self._is_awake or line.strip().isdigit()
            if counts := codec.counts(line):
                self._report(now, counts)

    def say(self, now: float, speeds: Pair) -> bytes:
        if self._is_awake:
            return self._drive(now, speeds) + codec.READ_ENCODERS if self._is_due(now, speeds) else b""
        if now - self._probed_at < _PROBE_PERIOD:
            return b""
        self._probed_at = now
        return self.halt() + codec.PROBE

    def encode(self, speeds: Pair) -> tuple[bytes, Pair]:
        motors, given = self._in_counts(speeds, codec.PID_PERIOD)
        return codec.drive(*motors), given
