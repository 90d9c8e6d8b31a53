"""RoboClaw packet serial."""

import struct
from binascii import crc_hqx

SET_TIMEOUT, GET_TIMEOUT, RESET_ENCODERS, BATTERY, DUTY, SPEEDS, ENCODERS, STATUS = 14, 15, 20, 24, 34, 37, 78, 90
SPEED_LOOPS = (55, 56)  # of motors 1 and 2: P, I, D and QPPS, the counts per second at full power
ACKNOWLEDGED = b"\xff"
WRITES = {SET_TIMEOUT: ">B", RESET_ENCODERS: ">", DUTY: ">hh", SPEEDS: ">ii"}
READS = {GET_TIMEOUT: ">B", BATTERY: ">H", ENCODERS: ">ii", STATUS: ">I"} | dict.fromkeys(SPEED_LOOPS, ">IIII")

_CLEAR = "clear it on the board"
_ERRORS = {
    0x1: f"emergency stop: {_CLEAR}",
    0x6: f"overheating: {_CLEAR}",
    0x8: f"main voltage too high: {_CLEAR}",
    0x30: f"logic voltage out of range: {_CLEAR}",
    0xC0: f"motor driver fault: {_CLEAR}",
    0xF00: f"speed or position error: {_CLEAR}",
    0x3000: f"overcurrent: {_CLEAR}",
    0x4000: "main battery too low, so the motors run free: charge it",
    0x8000: "main battery too high, so the motors brake: check the supply and the board's voltage limits",
}
_WARNINGS = {
    0x3_0000: "current limited",
    0x4_0000: "main battery high",
    0x8_0000: "main battery low",
    0x30_0000: "hot",
    0xC0_0000: "a stop or limit switch on S4 or S5 is pressed",
}
_BOOT_NOTICE = 0x2000_0000
# Old firmware has a 16-bit status with another layout. These are the new bits, for each old one from the lowest.
_FROM_OLD = (16, 17, 0, 1, 2, 3, 4, 5, 6, 7, 18, 19, 20, 21, 22, 23)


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
    old = _values(address, command, ">H", data) if len(data) == 4 else None
    return old and (sum(1 << new for bit, new in enumerate(_FROM_OLD) if old[0] >> bit & 1),)


def _values(address: int, command: int, layout: str, data: bytes) -> tuple[int, ...] | None:
    size = struct.calcsize(layout)
    body = data[-size - 2 : -2]
    is_sound = len(body) == size and checksum(bytes([address, command]) + body) == data[-2:]
    return struct.unpack(layout, body) if is_sound else None


def errors(status: int) -> list[str]:
    """The lower half of the status, each bit of which stops the motors."""
    return [text for mask, text in _ERRORS.items() if status & mask]


def warnings(status: int) -> list[str]:
    """The upper half."""
    unnamed = status & ~(sum(_ERRORS) | sum(_WARNINGS) | _BOOT_NOTICE)
    return [text for mask, text in _WARNINGS.items() if status & mask] + [f"status bit {unnamed:#x}"] * bool(unnamed)
