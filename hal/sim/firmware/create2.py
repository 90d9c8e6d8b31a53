"""A Create 2, with its modes and its coarse speed steps. It keeps its last speed for ever."""

import struct

from hal.bases.codecs import create2 as codec
from hal.bases.codecs.framing import wrapped
from hal.bases.settings import BaseSettings
from hal.sim.body import Body
from hal.sim.firmware.board import Board

_OFF, _PASSIVE, _SAFE = 0, 1, 2
_MODES = {codec.START[0]: _PASSIVE, codec.SAFE[0]: _SAFE, codec.STOP_INTERFACE[0]: _OFF}
_START_COUNT = 32_000


class Create2Board(Board):
    def __init__(self, body: Body, settings: BaseSettings) -> None:
        super().__init__(body, settings)
        self.mode = _OFF
        self.mode_error = 0  # some units report one too high
        self.is_charging = False
        self._pending, self._packets = b"", b""

    def exchange(self, received: bytes) -> bytes:
        body, self._pending = self.body, self._pending + received
        while self._pending and len(self._pending) >= (size := self._command_size()):
            self._obey(self._pending[:size])
            self._pending = self._pending[size:]
        if self.mode == _SAFE and (body.cliff or body.wheel_drop or self.is_charging):
            self._enter(_PASSIVE)
        if not (self._packets and self.is_report_due(codec.STREAM_PERIOD)):
            return b""
        left, right = (wrapped(count, 2**16) for count in self.counts(_START_COUNT))
        values = dict.fromkeys(codec.CLIFFS, int(body.cliff)) | {
            codec.BUMPS_AND_DROPS: 2 * body.bumper + 4 * body.wheel_drop,
            codec.VOLTAGE: round(1000 * body.battery_volts),
            codec.MODE: self.mode + self.mode_error,
            codec.LEFT_ENCODER: left,
            codec.RIGHT_ENCODER: right,
        }
        payload = codec.layout(self._packets).pack(*(x for packet in self._packets for x in (packet, values[packet])))
        frame = bytes([codec.STREAM_HEADER, len(payload)]) + payload
        return frame + bytes([-sum(frame) % 256])

    def _command_size(self) -> int:
        if self._pending[0] == codec.STREAM:
            return 2 + sum(self._pending[1:2])
        return 5 if self._pending[0] == codec.DRIVE_DIRECT else 1

    def _obey(self, command: bytes) -> None:
        if command[0] in _MODES and (self.mode != _OFF or command == codec.START):
            self._enter(_MODES[command[0]])
        elif command[0] == codec.STREAM and self.mode != _OFF:
            self._packets = bytes(packet for packet in command[2:] if packet in codec.FORMATS)
        elif command[0] == codec.DRIVE_DIRECT and self.mode == _SAFE:
            steps = (int(speed / codec.SPEED_STEP_MM) for speed in struct.unpack(">hh", command[1:]))
            right, left = (step * codec.SPEED_STEP_MM / 1000 for step in steps)
            self.body.command_wheels(left, right)

    def _enter(self, mode: int) -> None:
        self.mode, self._packets = mode, self._packets if mode != _OFF else b""
        self.body.command_wheels(0.0, 0.0)
