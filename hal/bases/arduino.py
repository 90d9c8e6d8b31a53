"""An Arduino with ros_arduino_bridge.

Opening the port restarts most boards, which also stops their motors. A Mega's bootloader then starts its wait again
at every byte, so a board that is spoken to all the time never starts.
"""

import math

from hal.bases.codecs import arduino as codec
from hal.bases.conversation import RESTART_SILENCE, Conversation
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Pair, Wheels

_BOOT_SILENCE = 2.0  # seconds; the usual bootloaders wait 1 to 1.5


class Arduino(Conversation):
    send_period = 0.03

    def __init__(self, settings: BaseSettings, wheels: Wheels) -> None:
        super().__init__(settings, wheels)
        self._parser = codec.LineParser()
        self._heard_at, self._is_awake = -math.inf, False
        self._probe_at: float | None = None

    def greeting(self) -> bytes:
        return b""

    def hear(self, now: float, data: bytes) -> None:
        for line in self._parser.feed(data):
            if line.strip().isdigit():
                self._heard_at, self._is_awake = now, True
            elif counts := codec.counts(line):
                self._heard_at = now
                self._report(now, counts)

    def say(self, now: float, speeds: Pair) -> bytes:
        if self._is_awake and now - self._heard_at <= RESTART_SILENCE:
            return self._drive(now, speeds) + codec.READ_ENCODERS if self._is_due(now, speeds) else b""
        if self._probe_at is None:
            self._probe_at = now + _BOOT_SILENCE
        if now < self._probe_at and not self._is_awake:
            return b""
        # A board that has fallen mute may still hear, so the silence begins with a halt.
        self._probe_at, self._is_awake = now + _BOOT_SILENCE, False
        return self.halt() + codec.PROBE

    def encode(self, speeds: Pair) -> tuple[bytes, Pair]:
        motors, given = self._in_counts(speeds, codec.PID_PERIOD)
        return codec.drive(*motors), given
