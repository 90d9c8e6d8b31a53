"""The Kobuki's frames: AA 55, length, sub-payloads (id, length, data), XOR checksum."""

import math
import struct
from functools import reduce
from operator import xor
from typing import NamedTuple

from hal.bases.codecs.framing import Framer

TICKS_PER_TURN = 2578.33
BASE_CONTROL = BASIC_SENSORS = 0x01
INERTIAL = 0x04
BASIC_LAYOUT = struct.Struct("<HBBBHHbbBBBB")

_HALF_TRACK_MM = 115
_LARGEST = 32767


class Feedback(NamedTuple):
    time_ms: int
    bumper: int
    wheel_drop: int
    cliff: int
    encoders: tuple[int, int]
    battery_volts: float
    overcurrent: int
    yaw: float | None
    yaw_rate: float | None


def frame(parts: dict[int, bytes]) -> bytes:
    payload = b"".join(bytes([part, len(data)]) + data for part, data in parts.items())
    return bytes([0xAA, 0x55, len(payload), *payload, reduce(xor, payload, len(payload))])


def split(payload: bytes) -> dict[int, bytes]:
    """The sub-payloads by id; none if they do not fill the payload exactly."""
    parts, at = {}, 0
    while at + 2 <= len(payload):
        end = at + 2 + payload[at + 1]
        parts[payload[at]], at = payload[at + 2 : end], end
    return parts if at == len(payload) else {}


def framer() -> Framer:
    # The checksum alone would pass one false frame in 256. No true frame is longer than this.
    return Framer(b"\xaa\x55", range(3, 128), lambda whole: not reduce(xor, whole[2:]) and bool(split(whole[3:-1])))


def speed_and_radius(v: float, omega: float) -> tuple[int, int]:
    """In mm/s of the outer wheel, and mm. A radius of 0 means straight, and 1 a turn on the spot."""
    if abs(omega) < 1e-4:
        speed, radius = 1000 * v, 0.0
    elif abs(radius := 1000 * v / omega) < 2 or abs(v) < 1e-4:  # a radius of -1 is undefined
        speed, radius = _HALF_TRACK_MM * omega, 1.0
    else:
        speed = (radius + math.copysign(_HALF_TRACK_MM, radius)) * omega
    return _whole(speed), _whole(radius)


def _whole(value: float) -> int:
    return int(min(max(round(value, 6), -_LARGEST - 1), _LARGEST))


def velocity(speed: int, radius: int) -> tuple[float, float]:
    """What the base makes of a command."""
    if radius in (0, 1):
        return (0.0, speed / _HALF_TRACK_MM) if radius else (speed / 1000, 0.0)
    omega = speed / (radius + math.copysign(_HALF_TRACK_MM, radius))
    return omega * radius / 1000, omega


def drive(speed: int, radius: int) -> bytes:
    return frame({BASE_CONTROL: struct.pack("<hh", speed, radius)})


def decode(payload: bytes) -> Feedback | None:
    parts = split(payload)
    if len(parts.get(BASIC_SENSORS, b"")) != BASIC_LAYOUT.size:
        return None
    time_ms, bumper, drop, cliff, left, right, *_, battery, overcurrent = BASIC_LAYOUT.unpack(parts[BASIC_SENSORS])
    yaw = rate = None
    if len(parts.get(INERTIAL, b"")) == 7:
        yaw, rate = (math.radians(value / 100) for value in struct.unpack_from("<hh", parts[INERTIAL]))
    return Feedback(time_ms, bumper, drop, cliff, (left, right), battery / 10, overcurrent, yaw, rate)


HALT = drive(0, 0)
