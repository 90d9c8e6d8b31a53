"""An Arduino with ros_arduino_bridge. Opening its port restarts it, and it stops 2 s after its last speed."""

import re

from hal.bases.codecs.arduino import PID_PERIOD
from hal.bases.settings import BaseSettings
from hal.sim.body import Body
from hal.sim.firmware.board import Board

_BOOT_TIME = 1.2  # of silence: a Mega's bootloader starts its wait again at every byte
_AUTO_STOP = 2.0


class ArduinoBoard(Board):
    def __init__(self, body: Body, settings: BaseSettings) -> None:
        super().__init__(body, settings)
        self.restarts_on_opening = True  # a Leonardo does not
        self._moved_at, self._pending = 0.0, b""

    def notice_opening(self) -> None:
        if self.restarts_on_opening:
            self.restart(_BOOT_TIME)

    def exchange(self, received: bytes) -> bytes:
        if self.is_booting:
            self._awake_at, self._pending = self.body.now() + _BOOT_TIME if received else self._awake_at, b""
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
