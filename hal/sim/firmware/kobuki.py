"""A Kobuki. It keeps its last speed for ever."""

import math
import struct

from hal.bases.codecs import kobuki as codec
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Wheels
from hal.sim.body import Body
from hal.sim.firmware.board import Board
from runtime.core.geometry import wrap_angle

# The counters start just short of wrapping, and the gyro is not zeroed.
_START_COUNT, _START_MS, _START_YAW = 60_000, 63_000, 3.0
_GYRO_SCALE = 1.003
_GYRO_DRIFT = 1e-4  # rad/s
_OTHER_PARTS = {0x03: 3, 0x05: 6, 0x06: 2, 0x0D: 14, 0x10: 16}


class KobukiBoard(Board):
    def __init__(self, body: Body, settings: BaseSettings) -> None:
        super().__init__(body, settings)
        self._framer = codec.framer()
        self._true_yaw, self._gyro_yaw = body.pose.yaw, _START_YAW
        self.clock_offset_ms: float = _START_MS

    def restart(self, boot_time: float) -> None:
        super().restart(boot_time)
        self._gyro_yaw, self.clock_offset_ms = 0.0, -1000 * self._awake_at

    def exchange(self, received: bytes) -> bytes:
        body = self.body
        if self.is_booting:
            return b""
        for payload in self._framer.feed(received):
            if len(control := codec.split(payload).get(codec.BASE_CONTROL, b"")) == 4:
                body.command_wheels(*Wheels(0.23).speeds(*codec.velocity(*struct.unpack("<hh", control))))
        if not self.is_report_due(0.02):
            return b""
        turn, self._true_yaw = _GYRO_SCALE * wrap_angle(body.pose.yaw - self._true_yaw), body.pose.yaw
        self._gyro_yaw = wrap_angle(self._gyro_yaw + turn + 0.02 * _GYRO_DRIFT)
        yaw, rate = (round(100 * min(max(math.degrees(value), -300), 300)) for value in (self._gyro_yaw, turn / 0.02))
        left, right = (count % 2**16 for count in self.counts(_START_COUNT))
        time_ms, volts = round(self.clock_offset_ms + 1000 * body.now()) % 2**16, round(10 * body.battery_volts)
        basic = codec.BASIC_LAYOUT.pack(
            time_ms, 2 * body.bumper, body.wheel_drop, body.cliff, left, right, *[0] * 4, volts, 0
        )
        parts = {codec.BASIC_SENSORS: basic, codec.INERTIAL: struct.pack("<hh3x", yaw, rate)}
        return codec.frame(parts | {part: bytes(size) for part, size in _OTHER_PARTS.items()})
