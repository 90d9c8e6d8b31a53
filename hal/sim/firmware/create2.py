"""A Create 2, with its modes, its sleep, its coarse speed steps and its one-channel encoders.

It keeps its last speed for ever.
"""

import math
import struct

from hal.bases.codecs import create2 as codec
from hal.bases.codecs.framing import wrapped
from hal.bases.settings import BaseSettings
from hal.sim.body import Body
from hal.sim.firmware.board import Board

_OFF, _PASSIVE, _SAFE = 0, 1, 2
_MODES = {codec.START[0]: _PASSIVE, codec.SAFE[0]: _SAFE, codec.STOP_INTERFACE[0]: _OFF}
_START_COUNT = 32_000
_SLEEP_TIME = 300.0  # in Passive mode


class Create2Board(Board):
    def __init__(self, body: Body, settings: BaseSettings) -> None:
        super().__init__(body, settings)
        self.mode = _OFF
        self.mode_error = 0  # some units report one too high
        self.is_plugged_in = self.is_docked = self.is_asleep = False
        self._active_at = body.now()
        self._edges, self._counts = self.counts(), [_START_COUNT, _START_COUNT]
        self._pending, self._packets = b"", b""

    @property
    def is_charging(self) -> bool:
        return (self.is_plugged_in or self.is_docked) and self.mode != _SAFE

    def pulse_brc(self) -> None:
        """A pseudo-terminal cannot carry this wire."""
        self._active_at, self.is_asleep = self.body.now(), False

    def restart(self, boot_time: float) -> None:
        super().restart(boot_time)
        self._enter(_OFF)
        self._edges, self._counts = self.counts(), [0, 0]

    def exchange(self, received: bytes) -> bytes:
        body = self.body
        self._count_edges()
        self._active_at = body.now() if self.mode == _SAFE else self._active_at
        if body.now() - self._active_at > _SLEEP_TIME and not self.is_asleep:
            self.is_asleep = True
            self._enter(_OFF)
        if self.is_asleep or self.is_booting:
            return b""
        self._pending += received
        while self._pending and len(self._pending) >= (size := self._command_size()):
            self._obey(self._pending[:size])
            self._pending = self._pending[size:]
        if self.mode == _SAFE and (body.cliff or body.wheel_drop or self.is_plugged_in):
            self._enter(_PASSIVE)
        if not (self._packets and self.is_report_due(codec.STREAM_PERIOD)):
            return b""
        left, right = (wrapped(count, 2**16) for count in self._counts)
        values = dict.fromkeys(codec.CLIFFS, int(body.cliff)) | {
            codec.BUMPS_AND_DROPS: 2 * body.bumper + 4 * body.wheel_drop,
            codec.VOLTAGE: round(1000 * body.battery_volts),
            codec.CHARGERS: self.is_plugged_in + 2 * self.is_docked,
            codec.MODE: self.mode + self.mode_error,
            codec.LEFT_ENCODER: left,
            codec.RIGHT_ENCODER: right,
        }
        payload = codec.layout(self._packets).pack(*(x for packet in self._packets for x in (packet, values[packet])))
        frame = bytes([codec.STREAM_HEADER, len(payload)]) + payload
        return frame + bytes([-sum(frame) % 256])

    def _count_edges(self) -> None:
        """An encoder cannot tell which way it turns. It counts down only while its wheel is told to reverse."""
        before, self._edges = self._edges, self.counts()
        for side, speed in enumerate(self.body.wheel_command):
            self._counts[side] += int(math.copysign(self._edges[side] - before[side], -1 if speed < 0 else 1))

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
