"""The Kobuki of TurtleBot 2 and LoCoBot. It streams at 50 Hz, and its gyro gives the heading."""

import math

from hal.bases.codecs import kobuki as codec
from hal.bases.codecs.framing import wrapped
from hal.bases.conversation import RESTART_SILENCE, Conversation
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Pair, Wheels
from hal.timestamps import DeviceClock
from runtime.core.geometry import wrap_angle

_FIRMWARE_TRACK = 0.23
_GYRO_RANGE = math.radians(110)
_STRAIGHT_RADIUS = 65.5  # past this, straight on is nearer than the widest arc


class Kobuki(Conversation):
    counter_period = 2**16

    def __init__(self, settings: BaseSettings, wheels: Wheels) -> None:
        super().__init__(settings, wheels)
        self._framer, self._clock = codec.framer(), DeviceClock(drift=5e-3, max_lag=1.0)
        self._last: codec.Feedback | None = None
        self._yaw: float | None = None
        self._heard_at = -math.inf

    def hear(self, now: float, data: bytes) -> None:
        for feedback in filter(None, map(codec.decode, self._framer.feed(data))):
            if now - self._heard_at > RESTART_SILENCE:
                self._last = self._yaw = None
            self._heard_at = now
            interval = wrapped(feedback.time_ms - self._last.time_ms, 2**16) / 1000 if self._last else math.nan
            self._last = feedback
            if interval == 0:
                continue
            turn = math.nan
            if feedback.yaw is not None and self._yaw is not None and abs(feedback.yaw_rate or 0) < _GYRO_RANGE:
                turn = wrap_angle(feedback.yaw - self._yaw)
            is_taken = self._report(
                self._clock.stamp(interval, now),
                feedback.encoders,
                turn if abs(turn) < 0.01 + 2 * _GYRO_RANGE * interval else math.nan,
                bumper=bool(feedback.bumper),
                cliff=bool(feedback.cliff),
                wheel_drop=bool(feedback.wheel_drop),
                battery_volts=feedback.battery_volts,
                error="motor overcurrent: free the wheels" if feedback.overcurrent else "",
            )
            self._yaw = feedback.yaw if is_taken else self._yaw

    def say(self, now: float, speeds: Pair) -> bytes:
        return self._drive(now, speeds) if self._is_due(now, speeds) else b""

    def encode(self, speeds: Pair) -> tuple[bytes, Pair]:
        v, omega = (speeds[0] + speeds[1]) / 2, (speeds[1] - speeds[0]) / _FIRMWARE_TRACK
        command = codec.speed_and_radius(v, omega if abs(v) < _STRAIGHT_RADIUS * abs(omega) else 0.0)
        return codec.drive(*command), Wheels(_FIRMWARE_TRACK).speeds(*codec.velocity(*command))
