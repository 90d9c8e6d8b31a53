"""The iRobot Create 2 Open Interface."""

import struct
from collections.abc import Sequence

from hal.bases.codecs.framing import Framer

START, SAFE, STOP_INTERFACE = b"\x80", b"\x83", b"\xad"
DRIVE_DIRECT, STREAM, STREAM_HEADER = 145, 148, 19
COUNTS_PER_TURN = 508.8
SPEED_STEP_MM = 28.5
MAX_SPEED_MM = 500
STREAM_PERIOD = 0.015

BUMPS_AND_DROPS, VOLTAGE, CHARGERS, MODE, LEFT_ENCODER, RIGHT_ENCODER = 7, 22, 34, 35, 43, 44
CLIFFS = (9, 10, 11, 12)
FORMATS = dict.fromkeys((BUMPS_AND_DROPS, *CLIFFS, CHARGERS, MODE), "B")
FORMATS |= {VOLTAGE: "H", LEFT_ENCODER: "h", RIGHT_ENCODER: "h"}


def drive(left_mm: int, right_mm: int) -> bytes:
    return struct.pack(">Bhh", DRIVE_DIRECT, right_mm, left_mm)


def stream(packets: Sequence[int]) -> bytes:
    return bytes([STREAM, len(packets), *packets])


def layout(packets: Sequence[int]) -> struct.Struct:
    """Of a stream frame's payload: each packet's id, then its value."""
    return struct.Struct(">" + "".join("B" + FORMATS[packet] for packet in packets))


class StreamParser:
    def __init__(self, packets: Sequence[int]) -> None:
        self._packets, self._layout = tuple(packets), layout(packets)
        self._framer = Framer(bytes([STREAM_HEADER]), range(self._layout.size, self._layout.size + 1), self._is_sound)

    def _is_sound(self, whole: bytes) -> bool:
        return sum(whole) % 256 == 0 and self._layout.unpack(whole[2:-1])[::2] == self._packets

    def feed(self, data: bytes) -> list[dict[int, int]]:
        """The values by packet id, for each frame that these bytes complete."""
        values = (self._layout.unpack(payload)[1::2] for payload in self._framer.feed(data))
        return [dict(zip(self._packets, frame, strict=True)) for frame in values]


# Commands have no framing, so zeros first complete one that was cut off. START leaves Safe mode, in which the
# robot would neither sleep nor charge.
HALT = bytes(4) + drive(0, 0) + START
