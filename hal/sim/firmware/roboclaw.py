"""A RoboClaw. It stops on silence only once its serial timeout has been set."""

import math
import struct

from hal.bases.codecs import roboclaw as codec
from hal.bases.codecs.framing import wrapped
from hal.bases.settings import BaseSettings
from hal.sim.body import Body
from hal.sim.firmware.board import Board

_PACKET_GAP = 0.01
_BOOT_NOTICE = 0x20000000
_START_COUNT = 2**31 - 5000


class RoboClawBoard(Board):
    def __init__(self, body: Body, settings: BaseSettings) -> None:
        super().__init__(body, settings)
        self.status = _BOOT_NOTICE
        self.knows_timeout = True  # old firmware does not
        self.encoder_signs = (1, 1)  # -1 where an encoder's two wires are swapped
        # P, I and D in 1/65536, and the counts per second at full power.
        self.speed_loop = [0x10000, 0x8000, 0, round(body.settings.max_wheel_speed / settings.metres_per_count)]
        self._targets: tuple[int, ...] | None = None  # of the speed loop, while it runs
        self._timeout_tenths, self._pending = 0, b""
        self._byte_at = self._packet_at = 0.0

    def restart(self, boot_time: float) -> None:
        super().restart(boot_time)
        self._timeout_tenths, self._targets = 0, None

    def exchange(self, received: bytes) -> bytes:
        now, replies = self.body.now(), b""
        if self.is_booting:
            return b""
        if received:
            self._pending = (self._pending if now - self._byte_at <= _PACKET_GAP else b"") + received
            self._byte_at = now
        while len(self._pending) >= 2:
            command = self._pending[1]
            size = 4 + struct.calcsize(codec.WRITES[command]) if command in codec.WRITES else 2
            if len(self._pending) < size:
                break
            packet, self._pending = self._pending[:size], self._pending[size:]
            is_known = self.knows_timeout or command not in (codec.SET_TIMEOUT, codec.GET_TIMEOUT)
            if packet[0] == self.settings.address and is_known and (reply := self._answer(packet)):
                self._packet_at, replies = now, replies + reply
        is_timed_out = self._timeout_tenths and now - self._packet_at >= self._timeout_tenths / 10 - 1e-9
        if is_timed_out or self.status & 1:
            self._targets = None
            if any(self.body.wheel_command):
                self.run_motors(0, 0)
        elif self._targets and -1 in self.encoder_signs:
            self._regulate(self._targets)
        return replies

    def _regulate(self, targets: tuple[int, ...]) -> None:
        """A reversed encoder makes the feedback positive: any error, even from a target of zero, ends at full power."""
        top = self.body.settings.max_wheel_speed / self.settings.metres_per_count
        motors = zip(targets, self.in_motor_counts(self.body.wheel_speeds), self.encoder_signs, strict=True)
        self.run_motors(
            *(
                target if sign > 0 or not target + speed else math.copysign(top, target + speed)
                for target, speed, sign in motors
            )
        )

    def _answer(self, packet: bytes) -> bytes:
        command = packet[1]
        if command in codec.READS:
            values = {
                codec.GET_TIMEOUT: [self._timeout_tenths],
                codec.BATTERY: [round(10 * self.body.battery_volts)],
                codec.ENCODERS: [
                    wrapped(_START_COUNT + sign * count, 2**32)
                    for sign, count in zip(self.encoder_signs, self.counts(), strict=True)
                ],
                codec.STATUS: [self.status],
                **dict.fromkeys(codec.SPEED_LOOPS, self.speed_loop),
            }
            data = struct.pack(codec.READS[command], *values[command])
            return data + codec.checksum(packet + data)
        if command not in codec.WRITES or codec.checksum(packet[:-2]) != packet[-2:]:
            return b""
        arguments = struct.unpack(codec.WRITES[command], packet[2:-2])
        if command == codec.SET_TIMEOUT:
            self._timeout_tenths = arguments[0]
        elif command == codec.SPEEDS:
            self._targets = arguments if any(self.speed_loop[:3]) else (0, 0)
            self._regulate(self._targets)
        elif command == codec.DUTY and not any(arguments):
            self._targets = None
            self.run_motors(0, 0)
        return codec.ACKNOWLEDGED
