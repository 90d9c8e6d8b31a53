"""The iRobot Create 2. It streams every 15 ms, without timestamps.

It drives in Safe mode, which never sleeps and ends charging. So it is kept in Passive mode unless it is driving.
"""

import math

from hal.bases.codecs import create2 as codec
from hal.bases.codecs.framing import wrapped
from hal.bases.conversation import Conversation
from hal.bases.directions import WheelDirections
from hal.bases.models import MODELS
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Pair, Wheels
from hal.timestamps import DeviceClock

_ENCODERS = (codec.LEFT_ENCODER, codec.RIGHT_ENCODER)
_PACKETS = (codec.BUMPS_AND_DROPS, *codec.CLIFFS, codec.VOLTAGE, codec.CHARGERS, codec.MODE, *_ENCODERS)
_PASSIVE = 1
_SETTLING = 0.2  # seconds for a change of mode to show in the stream
_RETRY = 1.0
_IDLE_TIME = 5.0  # at rest in Safe mode, so that a short stop changes nothing
_WAKE_PERIOD = 60.0  # Passive mode sleeps after five minutes
_PULSE_TIME = 1.0  # three pulses of under 0.5 s would change the baud rate
_TOP_STEP = int(codec.MAX_SPEED_MM / codec.SPEED_STEP_MM)
_NOT_SAFE = "it is in Passive mode and ignores commands: set it down away from edges, or restart it"
_CHARGING = "it is on its charger: take it off"


class Create2(Conversation):
    """Some units report every mode one too high. So Passive is read first, and Safe is whatever is above it."""

    def __init__(self, settings: BaseSettings, wheels: Wheels) -> None:
        super().__init__(settings, wheels)
        self._parser, self._clock = codec.StreamParser(_PACKETS), DeviceClock(drift=0.05, max_lag=0.12)
        self._directions = WheelDirections(codec.STREAM_PERIOD)
        self._started_at = self._heard_at = self._safe_until = self._woken_at = -math.inf
        self._safe_since: float | None = None  # None while Passive mode is wanted
        self._passive: int | None = None
        self._values: dict[int, int] = {}
        self._signed_counts = (0, 0)

    def hear(self, now: float, data: bytes) -> None:
        for values in self._parser.feed(data):
            t = self._clock.stamp(codec.STREAM_PERIOD, now)
            self._count(t, values)
            self._heard_at, self._values = now, values
            if self._passive is not None:
                self._report(
                    t,
                    self._signed_counts,
                    bumper=bool(values[codec.BUMPS_AND_DROPS] & 0x3),
                    wheel_drop=bool(values[codec.BUMPS_AND_DROPS] & 0xC),
                    cliff=any(values[packet] for packet in codec.CLIFFS),
                    battery_volts=values[codec.VOLTAGE] / 1000,
                    error=self._error(now),
                )

    def say(self, now: float, speeds: Pair) -> bytes:
        self._keep_awake(now)
        if now - max(self._heard_at, self._started_at) > _RETRY:
            self._started_at, self._passive, self._safe_since, self.reading = now, None, None, None
            return self.halt() + codec.stream(_PACKETS)
        if self._passive is None:
            if self._heard_at - self._started_at >= _SETTLING:
                self._passive = min(max(self._values[codec.MODE], _PASSIVE), _PASSIVE + 1)
            return b""
        if not self._is_due(now, speeds):
            return b""
        if any(speeds):
            self._safe_until = now + _IDLE_TIME
        # After a drop to Passive mode, Safe is asked for again only from rest, so that the base cannot lurch off.
        if self._is_charging() or (self._has_left_safe(now) and not any(speeds)):
            self._safe_until = -math.inf
        if (now < self._safe_until) != (self._safe_since is not None):
            self._safe_since, self._sent_at = now if now < self._safe_until else None, now
            self._wanted = self._given = (0.0, 0.0)
            self._directions.note_command(now, self._given)
            return self.halt() if self._safe_since is None else codec.SAFE
        command = self._drive(now, (0.0, 0.0) if self._safe_since is None else speeds)
        self._directions.note_command(now, self._given)
        return command

    def encode(self, speeds: Pair) -> tuple[bytes, Pair]:
        steps = (min(max(round(1000 * speed / codec.SPEED_STEP_MM), -_TOP_STEP), _TOP_STEP) for speed in speeds)
        left, right = (step * codec.SPEED_STEP_MM for step in steps)
        # Rounded outward, a step is hit whether the firmware rounds or truncates.
        sent = (int(math.copysign(math.ceil(abs(speed)), speed)) for speed in (left, right))
        return codec.drive(*sent), (left / 1000, right / 1000)

    def farewell(self) -> bytes:
        return self.halt() + codec.STOP_INTERFACE

    def _count(self, t: float, values: dict[int, int]) -> None:
        """The encoders have one channel. The base signs their counts by its command, and as forward at zero."""
        left, right = (abs(wrapped(values[side] - self._values.get(side, values[side]), 2**16)) for side in _ENCODERS)
        step, counts = self.settings.metres_per_count, self._signed_counts
        signs = self._directions.signs(t, (left * step, right * step))
        self._signed_counts = counts[0] + signs[0] * left, counts[1] + signs[1] * right

    def _keep_awake(self, now: float) -> None:
        """By a pulse on BRC, which some cables wire to RTS, and by a moment of Safe mode. A flat robot is let sleep."""
        flat_volts = MODELS["create2"].min_battery_volts or 0
        is_flat = self._values.get(codec.VOLTAGE, math.inf) / 1000 < flat_volts and not self._is_charging()
        if now - self._woken_at >= _WAKE_PERIOD and not is_flat:
            self._woken_at, self._safe_until = now, max(self._safe_until, now + _SETTLING / 2)
        self.rts = now - self._woken_at < _PULSE_TIME

    def _error(self, now: float) -> str:
        if self._is_charging():
            return _CHARGING
        return _NOT_SAFE if any(self._wanted) and self._has_left_safe(now) else ""

    def _is_charging(self) -> bool:
        return bool(self._values.get(codec.CHARGERS))

    def _has_left_safe(self, now: float) -> bool:
        if self._passive is None or self._safe_since is None:
            return False
        return now - self._safe_since > _SETTLING and self._values[codec.MODE] <= self._passive
