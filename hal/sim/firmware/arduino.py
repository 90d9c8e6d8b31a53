"""An Arduino with ros_arduino_bridge. It is deaf while it boots, and stops 2 s after its last speed."""

import re

from hal.bases.codecs.arduino import PID_PERIOD
from hal.bases.settings import BaseSettings
from hal.sim.body import Body
from hal.sim.firmware.board import Board

_BOOT_TIME = 1.2
_AUTO_STOP = 2.0


class ArduinoBoard(Board):
    def __init__(self, body: Body, settings: BaseSettings) -> None:
        super().__init__(body, settings)
        self._awake_at, self._moved_at, self._pending = body.now() + _BOOT_TIME, 0.0, b""

    def exchange(self, received: bytes) -> bytes:
        if self.body.now() < self._awake_at:
            return b""
        *lines, self._pending = (self._pending + received).split(b"\r")
        replies = b"".join(self._answer(line.split(b" ")) + b"\r\n" for line in lines)
        if self.body.now() - self._moved_at > _AUTO_STOP and any(self.body.wheel_command):
            self.run_motors(0, 0)
        return replies

    def _answer(self, words: list[bytes]) -> bytes:
        if words[0] == b"m":
            self._moved_at = self.body.now()
            self.run_motors(*(_atoi(word) / PID_PERIOD for word in [*words, b"", b""][1:3]))
            return b"OK"
        if words[0] == b"e":
            return b"%d %d" % tuple(self.counts())
        return b"%d" % self.settings.baud if words[0] == b"b" else b"Invalid Command"


def _atoi(word: bytes) -> int:
    match = re.match(rb"-?\d+", word)
    return int(match[0]) if match else 0
