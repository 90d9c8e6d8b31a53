"""RoboClaw packet serial."""

import struct
from binascii import crc_hqx

SET_TIMEOUT, GET_TIMEOUT, RESET_ENCODERS, BATTERY, DUTY, SPEEDS, ENCODERS, STATUS = 14, 15, 20, 24, 34, 37, 78, 90
ACKNOWLEDGED = b"\xff"
WRITES = {SET_TIMEOUT: ">B", RESET_ENCODERS: ">", DUTY: ">hh", SPEEDS: ">ii"}
READS = {GET_TIMEOUT: ">B", BATTERY: ">H", ENCODERS: ">ii", STATUS: ">I"}

_ERRORS = {
    0x1: "emergency stop",
    0x6: "overheating",
    0x8: "main voltage too high",
    0x30: "logic voltage out of range",
    0xC0: "motor driver fault",
    0xF00: "speed or position error",
    0x3000: "overcurrent",
}
_OLD_EMERGENCY_STOP = 0x4


def checksum(data: bytes) -> bytes:
    return crc_hqx(data, 0).to_bytes(2, "big")


def request(address: int, command: int, *values: int) -> bytes:
    if command in READS:
        return bytes([address, command])
    packet = bytes([address, command]) + struct.pack(WRITES[command], *values)
    return packet + checksum(packet)


def reply(address: int, command: int, data: bytes) -> tuple[int, ...] | None:
    """The values, once `data` ends with a sound reply to this command; else None."""
    if command in WRITES:
        return () if data.endswith(ACKNOWLEDGED) else None
    if (values := _values(address, command, READS[command], data)) or command != STATUS:
        return values
    # Old firmware has a 16-bit status with another layout.
    old = _values(address, command, ">H", data) if len(data) == 4 else None
    return old and (int(bool(old[0] & _OLD_EMERGENCY_STOP)),)


def _values(address: int, command: int, layout: str, data: bytes) -> tuple[int, ...] | None:
    size = struct.calcsize(layout)
    body = data[-size - 2 : -2]
    is_sound = len(body) == size and checksum(bytes([address, command]) + body) == data[-2:]
    return struct.unpack(layout, body) if is_sound else None


def errors(status: int) -> list[str]:
    """The upper half of the status holds only warnings and notices."""
    return [name for mask, name in _ERRORS.items() if status & mask]
