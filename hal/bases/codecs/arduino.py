"""The text protocol of ros_arduino_bridge."""

import re

PID_PERIOD = 0.033
READ_ENCODERS, PROBE = b"e\r", b"b\r"

_COUNTS = re.compile(rb"(-?\d{1,10}) (-?\d{1,10})\r")
_LONGEST_LINE = 32


def drive(left: int, right: int) -> bytes:
    """In whole counts per PID period."""
    return b"m %d %d\r" % (left, right)


class LineParser:
    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, rest = (self._pending + data).split(b"\n")
        self._pending = rest[:_LONGEST_LINE]
        return [line for line in lines if len(line) < _LONGEST_LINE]


def counts(line: bytes) -> tuple[int, int] | None:
    match = _COUNTS.fullmatch(line)
    return (int(match[1]), int(match[2])) if match else None


# The first return ends a line that was cut off.
HALT = b"\r" + drive(0, 0)
