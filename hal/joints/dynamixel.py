"""X-series Dynamixel servos on Protocol 2.0. The SDK waits for replies, so it never runs on the loop's thread."""

import math
import select
import struct
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import dynamixel_sdk as sdk

from hal.joints.settings import ChainSettings
from runtime.devices import Clock
from runtime.errors import DeviceError
from runtime.values import JOINT_HISTORY, JointReading

USUAL_PORT = "/dev/ttyDXL"
# The control table. From TORQUE on it is RAM, which a power cut clears and the last program leaves as it likes.
DRIVE_MODE, OPERATING_MODE, MAX_POSITION, MIN_POSITION = 10, 11, 48, 52
TORQUE, REPLY_LEVEL, HARDWARE_ERROR, BUS_WATCHDOG = 64, 68, 70, 98
PROFILE_ACCELERATION, PROFILE_VELOCITY, GOAL, POSITION = 108, 112, 116, 132
TIME_BASED, TORQUE_ON_BY_GOAL = 0x4, 0x8  # bits of the drive mode
REPLY_TO_ALL = 2
POSITION_MODE, CENTRE, STEP, SPEED_UNIT = 3, 2048, math.tau / 4096, 0.02398
PERIOD = 0.01

_HEALTH_CYCLES = 25
_NOTICE_TIME = 1.0  # seconds for which a power cut is reported, after the servo is set up again
_LONGEST_PROFILE = 32737  # milliseconds


class _Port(sdk.PortHandler):  # type: ignore[misc]
    def clearPort(self) -> None:
        # The SDK would take a reply that came too late for the answer to its next question.
        self.ser.reset_input_buffer()

    def readPort(self, length: int) -> Any:
        # The SDK polls without a pause, which would take the interpreter from the loop.
        select.select([self.ser], [], [], 0.002)
        return self.ser.read(length)


class _Servo(NamedTuple):
    """What it keeps in its EEPROM, which is its owner's and is never written."""

    lowest: int
    highest: int
    is_time_based: bool

    def move(self, start: int, goal: int, max_speed: float) -> list[int]:
        """The bytes from PROFILE_VELOCITY on. A goal never travels without its speed limit, which may be forgotten."""
        goal = min(max(goal, self.lowest), self.highest)
        milliseconds = min(math.ceil(1000 * abs(goal - start) * STEP / max_speed), _LONGEST_PROFILE)
        profile = milliseconds if self.is_time_based else int(max_speed / SPEED_UNIT)
        return list(struct.pack("<ii", max(profile, 1), goal))


def answering_ids(path: str, baud: int) -> list[int]:
    """It takes about a second. A port that does not open has none."""
    port = _Port(path or USUAL_PORT)
    try:
        return sorted(sdk.PacketHandler(2.0).broadcastPing(port)[0]) if port.setBaudRate(baud) else []
    except OSError:
        return []
    finally:
        with suppress(AttributeError):
            port.closePort()


class Dynamixels:
    """Something must call `cycle` every 10 ms: the thread of `start`, or a simulator."""

    def __init__(self, settings: ChainSettings, clock: Clock = time.monotonic) -> None:
        self._ids, self._clock, path = settings.ids, clock, settings.port or USUAL_PORT
        self._signs = [-1 if servo in settings.inverted else 1 for servo in self._ids]
        self._port, self._packets = _Port(path), sdk.PacketHandler(2.0)
        self._history: deque[tuple[float, ...]] = deque(maxlen=JOINT_HISTORY)
        self._goal: Sequence[float] | None = None
        self._errors, self._failure, self._cycles, self._is_open = dict.fromkeys(self._ids, 0), "", 0, True
        self._max_speed, self._servos, self._positions = settings.max_speed, dict[int, _Servo](), dict[int, int]()
        self._limp_at = dict.fromkeys(self._ids, -math.inf)
        self._thread = threading.Thread(target=self._run, name="joints", daemon=True)
        try:
            if not self._port.setBaudRate(settings.baud):
                raise DeviceError(f"the SDK has no baud rate {settings.baud}: use 57600, 115200 or 1000000")
            for servo in self._ids:
                self._prepare(servo)
        except OSError as error:
            with suppress(AttributeError):
                self._port.closePort()
            cause = error if isinstance(error, DeviceError) else f"{path} does not open: plug it in, or set its port"
            raise DeviceError(str(cause)) from error
        self._reader = sdk.GroupSyncRead(self._port, self._packets, POSITION, 4)
        self._health = sdk.GroupSyncRead(self._port, self._packets, TORQUE, HARDWARE_ERROR + 1 - TORQUE)
        for servo in self._ids:
            self._reader.addParam(servo)
            self._health.addParam(servo)

    def start(self) -> "Dynamixels":
        self._thread.start()
        return self

    def read(self) -> JointReading | None:
        if self._failure:
            raise DeviceError(self._failure)
        faults = [f"servo {servo} has hardware error {code:#04x}" for servo, code in self._errors.items() if code]
        error = f"{', '.join(faults)}: free it, let it cool, and switch it off and on" if faults else ""
        if not error and (limp := [servo for servo, t in self._limp_at.items() if self._clock() - t < _NOTICE_TIME]):
            error = f"servo {', '.join(map(str, limp))} lost power and went limp: check its supply"
        return JointReading(tuple(self._history.copy()), error) if self._history else None

    def command(self, angles: Sequence[float]) -> None:
        self._goal = angles if all(map(math.isfinite, angles)) else None

    def cycle(self) -> None:
        if self._failure or not self._is_open:
            return
        try:
            self._exchange()
        except Exception:  # pyserial, termios and the SDK each have their own
            self._failure = f"{self._port.getPortName()} was unplugged: check the cable"

    def close(self) -> None:
        """The torque stays on, so that nothing drops. The joints stop where they are."""
        if self._is_open:
            self._is_open = False
            if self._thread.is_alive():
                self._thread.join()
            with suppress(Exception):
                self._goal = self._history[-1][1:]
                self._exchange()
            with suppress(Exception):
                self._port.closePort()

    def _prepare(self, servo: int) -> None:
        """The speed limit and a goal at the present place come before the torque, so that nothing jumps."""
        self._packets.write1ByteTxRx(self._port, servo, REPLY_LEVEL, REPLY_TO_ALL)
        mode = self._ask("read1ByteTxRx", servo, OPERATING_MODE)
        if mode != POSITION_MODE:
            raise DeviceError(f"servo {servo} is in operating mode {mode}: set it to 3, position control")
        lowest, highest = (self._ask("read4ByteTxRx", servo, address) for address in (MIN_POSITION, MAX_POSITION))
        self._servos[servo] = _Servo(lowest, highest, bool(self._ask("read1ByteTxRx", servo, DRIVE_MODE) & TIME_BASED))
        self._ask("write1ByteTxRx", servo, BUS_WATCHDOG, 0)  # once tripped, it refuses every goal
        self._ask("write4ByteTxRx", servo, PROFILE_ACCELERATION, 0)
        here = self._positions[servo] = self._ask("read4ByteTxRx", servo, POSITION) % 4096
        move = self._servos[servo].move(here, here, self._max_speed)
        self._ask("writeTxRx", servo, PROFILE_VELOCITY, len(move), move)
        self._ask("write1ByteTxRx", servo, TORQUE, 1)

    def _ask(self, method: str, servo: int, *arguments: int | list[int]) -> int:
        for _ in range(3):
            *value, result, error = getattr(self._packets, method)(self._port, servo, *arguments)
            if result == sdk.COMM_SUCCESS and not error & 0x7F:
                return int(sum(value))
        raise DeviceError(f"servo {servo} does not answer or obey: check its power, its id and the baud rate")

    def _exchange(self) -> None:
        if (goal := self._goal) is not None:
            writer = sdk.GroupSyncWrite(self._port, self._packets, PROFILE_VELOCITY, 8)
            for servo, sign, angle in zip(self._ids, self._signs, goal, strict=True):
                count = CENTRE + round(sign * angle / STEP)
                writer.addParam(servo, self._servos[servo].move(self._positions[servo], count, self._max_speed))
            writer.txPacket()
        asked = self._clock()
        if self._reader.txRxPacket() == sdk.COMM_SUCCESS:
            counts = [(self._reader.getData(servo, POSITION, 4) + 2**31) % 2**32 - 2**31 for servo in self._ids]
            self._positions = dict(zip(self._ids, counts, strict=True))
            angles = (sign * (count - CENTRE) * STEP for sign, count in zip(self._signs, counts, strict=True))
            self._history.append((asked, *angles))
        self._cycles += 1
        if self._cycles % _HEALTH_CYCLES == 0 and self._is_open:
            self._check_health()

    def _check_health(self) -> None:
        if self._health.txRxPacket() != sdk.COMM_SUCCESS:
            return
        for servo in self._ids:
            self._errors[servo] = self._health.getData(servo, HARDWARE_ERROR, 1)
            if not self._errors[servo] and not self._health.getData(servo, TORQUE, 1):
                # The old goal is dropped, so that a joint that fell does not swing back unasked.
                self._limp_at[servo], self._goal = self._clock(), None
                with suppress(DeviceError):  # the next check tries again
                    self._prepare(servo)

    def _run(self) -> None:
        while self._is_open and not self._failure:
            self.cycle()
            time.sleep(PERIOD)
