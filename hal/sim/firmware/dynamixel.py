"""Dynamixel servos on a pseudo-terminal. A thread answers at once, because the SDK waits by the wall's clock."""

import os
import select
import struct
import threading
import tty

from hal.joints import dynamixel as table
from hal.joints.settings import ChainSettings
from hal.sim.joints import SimJoints

_HEADER, _STUFFED = b"\xff\xff\xfd\x00", b"\xff\xff\xfd\xfd"
_PING, _READ, _WRITE, _STATUS, _SYNC_READ, _SYNC_WRITE = 0x01, 0x02, 0x03, 0x55, 0x82, 0x83
_BROADCAST = 0xFE
_RANGE_ERROR, _LIMIT_ERROR, _ACCESS_ERROR = 4, 6, 7
_WATCHDOG_TRIPPED = 0xFF
_UNLIMITED_SPEED = 6.0


def checksum(data: bytes) -> bytes:
    crc = 0
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x8005 if crc & 0x8000 else 0)) & 0xFFFF
    return crc.to_bytes(2, "little")


def packet(servo: int, body: bytes) -> bytes:
    body = body.replace(_HEADER[:3], _STUFFED)
    start = _HEADER + struct.pack("<BH", servo, len(body) + 2) + body
    return start + checksum(start)


def _write(memory: bytearray, address: int, data: bytes) -> int:
    """Gives the error code. A write that is refused changes nothing."""
    changed = memory[:address] + data + memory[address + len(data) :]
    if address < table.TORQUE and memory[table.TORQUE]:
        return _ACCESS_ERROR
    if address <= table.GOAL < address + len(data):
        highest, lowest = struct.unpack_from("<ii", memory, table.MAX_POSITION)
        if memory[table.BUS_WATCHDOG] == _WATCHDOG_TRIPPED:
            return _RANGE_ERROR
        if not lowest <= struct.unpack_from("<i", changed, table.GOAL)[0] <= highest:
            return _LIMIT_ERROR
        changed[table.TORQUE] |= bool(memory[table.DRIVE_MODE] & table.TORQUE_ON_BY_GOAL)
    memory[:] = changed
    return 0


class DynamixelBus:
    def __init__(self, joints: SimJoints, settings: ChainSettings) -> None:
        self._joints, self._settings, self._pending = joints, settings, b""
        self.tables = {servo: bytearray(148) for servo in settings.ids}
        for memory in self.tables.values():
            memory[table.OPERATING_MODE] = table.POSITION_MODE
            memory[table.REPLY_LEVEL] = table.REPLY_TO_ALL
            struct.pack_into("<ii", memory, table.MAX_POSITION, 4095, 0)
        self.is_powered = self._is_open = True
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        self.port = os.ttyname(self._ends[1])
        self._thread = threading.Thread(target=self._run, name="servos", daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._thread.join()
            for end in self._ends:
                os.close(end)

    def cut_power_briefly(self) -> None:
        """The servos forget all that is in RAM, and go limp."""
        for memory in self.tables.values():
            memory[table.TORQUE :] = bytes(len(memory) - table.TORQUE)
            memory[table.REPLY_LEVEL] = table.REPLY_TO_ALL
        self._joints.goal = self._joints.angles.copy()

    def exchange(self, received: bytes) -> bytes:
        self._pending, replies = self._pending + received, b""
        while (start := self._pending.find(_HEADER)) >= 0 and len(self._pending) >= start + 7:
            servo, length = struct.unpack_from("<BH", self._pending, start + 4)
            if length < 256 and len(self._pending) < start + 7 + length:
                break
            whole = self._pending[start : start + 7 + length]
            is_sound = length >= 3 and checksum(whole[:-2]) == whole[-2:]
            self._pending = self._pending[start + (len(whole) if is_sound else 1) :]
            replies += self._obey(servo, whole[7], whole[8:-2].replace(_STUFFED, _HEADER[:3])) if is_sound else b""
        return replies

    def _obey(self, servo: int, instruction: int, data: bytes) -> bytes:
        address, size = struct.unpack("<HH", (data + bytes(4))[:4])
        if instruction == _SYNC_READ:
            return b"".join(self._obey(each, _READ, data[:4]) for each in data[4:])
        if instruction == _SYNC_WRITE:
            for at in range(4, len(data), size + 1):
                self._obey(data[at], _WRITE, data[:2] + data[at + 1 : at + 1 + size])
        if (servo, instruction) == (_BROADCAST, _PING):
            return b"".join(self._obey(each, _PING, b"") for each in sorted(self.tables))
        if servo not in self.tables:
            return b""
        memory, index = self.tables[servo], self._settings.ids.index(servo)
        sign = -1 if servo in self._settings.inverted else 1
        position = table.CENTRE + round(sign * self._joints.angles[index] / table.STEP)
        struct.pack_into("<i", memory, table.POSITION, position)
        error = _write(memory, address, data[2:]) if instruction == _WRITE else 0
        if instruction == _WRITE and memory[table.TORQUE] and not error:
            profile, goal = struct.unpack_from("<ii", memory, table.PROFILE_VELOCITY)
            speed = profile * table.SPEED_UNIT
            if memory[table.DRIVE_MODE] & table.TIME_BASED and profile:
                speed = max(abs(goal - position), 1) * table.STEP / (profile / 1000)
            self._joints.max_speeds[index] = min(speed or _UNLIMITED_SPEED, _UNLIMITED_SPEED)
            self._joints.goal[index] = sign * (goal - table.CENTRE) * table.STEP
        if memory[table.REPLY_LEVEL] < {_PING: 0, _READ: 1}.get(instruction, table.REPLY_TO_ALL):
            return b""
        answers = {_PING: struct.pack("<HB", 1090, 45), _READ: bytes(memory[address : address + size])}
        alert = 0x80 * bool(memory[table.HARDWARE_ERROR])
        return packet(servo, bytes([_STATUS, alert | error]) + answers.get(instruction, b""))

    def _run(self) -> None:
        while self._is_open:
            if select.select([self._ends[0]], [], [], 0.02)[0]:
                received = os.read(self._ends[0], 4096)
                os.write(self._ends[0], self.exchange(received) if self.is_powered else b"")
