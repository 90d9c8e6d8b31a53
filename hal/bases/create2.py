"""The iRobot Create 2, in Safe mode. It streams every 15 ms, without timestamps."""

import math

from hal.bases.codecs import create2 as codec
from hal.bases.conversation import Conversation
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Pair, Wheels
from hal.timestamps import DeviceClock

_PACKETS = (codec.BUMPS_AND_DROPS, *codec.CLIFFS, codec.VOLTAGE, codec.MODE, codec.LEFT_ENCODER, codec.RIGHT_ENCODER)
_PASSIVE = 1
_SETTLING = 0.2  # seconds for a change of mode to show in the stream
_RETRY = 1.0
_TOP_STEP = int(codec.MAX_SPEED_MM / codec.SPEED_STEP_MM)
_NOT_SAFE = "it is in Passive mode and ignores commands: take it off the charger, set it down, or restart it"


class Create2(Conversation):
    """Some units report every mode one too high. So Passive is read first, and Safe is whatever is above it."""

    counter_period = 2**16

    def __init__(self, settings: BaseSettings, wheels: Wheels) -> None:
        super().__init__(settings, wheels)
        self._parser, self._clock = codec.StreamParser(_PACKETS), DeviceClock(drift=0.05, max_lag=0.12)
        self._started_at = self._heard_at = self._safe_since = -math.inf
        self._passive: int | None = None
        self._mode = 0

    def hear(self, now: float, data: bytes) -> None:
        for values in self._parser.feed(data):
            self._heard_at, self._mode, t = now, values[codec.MODE], self._clock.stamp(codec.STREAM_PERIOD, now)
            if self._passive is None or (self._is_starting(now) and not self._is_safe()):
                continue
            self._report(
                t,
                (values[codec.LEFT_ENCODER], values[codec.RIGHT_ENCODER]),
                bumper=bool(values[codec.BUMPS_AND_DROPS] & 0x3),
                wheel_drop=bool(values[codec.BUMPS_AND_DROPS] & 0xC),
                cliff=any(values[packet] for packet in codec.CLIFFS),
                battery_volts=values[codec.VOLTAGE] / 1000,
                error="" if self._is_safe() else _NOT_SAFE,
            )

    def say(self, now: float, speeds: Pair) -> bytes:
        if now - max(self._heard_at, self._started_at) > _RETRY:
            self._started_at, self._passive, self.reading = now, None, None
            return self.halt() + codec.START + codec.stream(_PACKETS)
        if self._passive is None:
            if self._heard_at - self._started_at < _SETTLING:
                return b""
            self._passive, self._safe_since = min(max(self._mode, _PASSIVE), _PASSIVE + 1), now
            return codec.SAFE
        # Safe mode is asked for again only at rest, so that the base cannot lurch off when it returns.
        if not self._is_safe() and not any(speeds) and now - self._safe_since > _RETRY:
            self._safe_since = now
            return codec.SAFE
        return self._drive(now, speeds) if self._is_due(now, speeds) else b""

    def encode(self, speeds: Pair) -> tuple[bytes, Pair]:
        steps = (min(max(round(1000 * speed / codec.SPEED_STEP_MM), -_TOP_STEP), _TOP_STEP) for speed in speeds)
        left, right = (step * codec.SPEED_STEP_MM for step in steps)
        # Rounded outward, a step is hit whether the firmware rounds or truncates.
        sent = (int(math.copysign(math.ceil(abs(speed)), speed)) for speed in (left, right))
        return codec.drive(*sent), (left / 1000, right / 1000)

    def farewell(self) -> bytes:
        """In Safe mode it would neither sleep nor charge."""
        return self.halt() + codec.START + codec.STOP_INTERFACE

    def _is_starting(self, now: float) -> bool:
        return self.reading is None and now - self._safe_since < _SETTLING

    def _is_safe(self) -> bool:
        return self._passive is not None and self._mode > self._passive
