"""X-series Dynamixel servos on Protocol 2.0. The SDK waits for replies, so it never runs on the loop's thread."""

import math
import select
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import dynamixel_sdk as sdk

from hal.joints.settings import ChainSettings
from runtime.devices import Clock
from runtime.errors import DeviceError
from runtime.values import JOINT_HISTORY, JointReading

USUAL_PORT = "/dev/ttyDXL"
OPERATING_MODE, TORQUE, HARDWARE_ERROR, PROFILE_VELOCITY, GOAL, POSITION = 11, 64, 70, 112, 116, 132
POSITION_MODE, CENTRE, STEP, SPEED_UNIT = 3, 2048, math.tau / 4096, 0.02398
PERIOD = 0.01

_HEALTH_CYCLES = 25
_HARDWARE_ALERT = 0x80


class _Port(sdk.PortHandler):  # type: ignore[misc]
    def clearPort(self) -> None:
        # The SDK would take a reply that came too late for the answer to its next question.
        self.ser.reset_input_buffer()

    def readPort(self, length: int) -> Any:
        # The SDK polls without a pause, which would take the interpreter from the loop.
        select.select([self.ser], [], [], 0.002)
        return self.ser.read(length)


class Dynamixels:
    """Something must call `cycle` every 10 ms: the thread of `start`, or a simulator."""

    def __init__(self, settings: ChainSettings, clock: Clock = time.monotonic) -> None:
        self._ids, self._clock, path = settings.ids, clock, settings.port or USUAL_PORT
        self._signs = [-1 if servo in settings.inverted else 1 for servo in self._ids]
        self._port, self._packets = _Port(path), sdk.PacketHandler(2.0)
        self._history: deque[tuple[float, ...]] = deque(maxlen=JOINT_HISTORY)
        self._goal: Sequence[float] | None = None
        self._errors, self._failure, self._cycles, self._is_open = dict.fromkeys(self._ids, 0), "", 0, True
        self._thread = threading.Thread(target=self._run, name="joints", daemon=True)
        try:
            if not self._port.setBaudRate(settings.baud):
                raise DeviceError(f"the SDK has no baud rate {settings.baud}: use 57600, 115200 or 1000000")
            for servo in self._ids:
                self._prepare(servo, settings.max_speed)
        except OSError as error:
            with suppress(AttributeError):
                self._port.closePort()
            cause = error if isinstance(error, DeviceError) else f"{path} does not open: plug it in, or set its port"
            raise DeviceError(str(cause)) from error
        self._reader = sdk.GroupSyncRead(self._port, self._packets, POSITION, 4)
        for servo in self._ids:
            self._reader.addParam(servo)

    def start(self) -> "Dynamixels":
        self._thread.start()
        return self

    def read(self) -> JointReading | None:
        if self._failure:
            raise DeviceError(self._failure)
        faults = [f"servo {servo} has hardware error {code:#04x}" for servo, code in self._errors.items() if code]
        error = f"{', '.join(faults)}: free it, let it cool, and switch it off and on" if faults else ""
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

    def _prepare(self, servo: int, max_speed: float) -> None:
        """The speed limit and a goal at the present place come before the torque, so that nothing jumps."""
        mode = self._ask("read1ByteTxRx", servo, OPERATING_MODE)
        if mode != POSITION_MODE:
            raise DeviceError(f"servo {servo} is in operating mode {mode}: set it to 3, position control")
        self._ask("write4ByteTxRx", servo, PROFILE_VELOCITY, max(int(max_speed / SPEED_UNIT), 1))
        self._ask("write4ByteTxRx", servo, GOAL, self._ask("read4ByteTxRx", servo, POSITION) % 4096)
        self._ask("write1ByteTxRx", servo, TORQUE, 1)

    def _ask(self, method: str, servo: int, *arguments: int) -> int:
        for _ in range(3):
            *value, result, error = getattr(self._packets, method)(self._port, servo, *arguments)
            if result == sdk.COMM_SUCCESS and not error & 0x7F:
                return int(sum(value))
        raise DeviceError(f"servo {servo} does not answer or obey: check its power, its id and the baud rate")

    def _exchange(self) -> None:
        if (goal := self._goal) is not None:
            writer = sdk.GroupSyncWrite(self._port, self._packets, GOAL, 4)
            for servo, sign, angle in zip(self._ids, self._signs, goal, strict=True):
                writer.addParam(
                    servo, list(min(max(CENTRE + round(sign * angle / STEP), 0), 4095).to_bytes(4, "little"))
                )
            writer.txPacket()
        asked = self._clock()
        if self._reader.txRxPacket() == sdk.COMM_SUCCESS:
            counts = ((self._reader.getData(servo, POSITION, 4) + 2**31) % 2**32 - 2**31 for servo in self._ids)
            angles = (sign * (count - CENTRE) * STEP for sign, count in zip(self._signs, counts, strict=True))
            self._history.append((asked, *angles))
        self._cycles += 1
        if self._cycles % _HEALTH_CYCLES == 0:
            servo = self._ids[self._cycles // _HEALTH_CYCLES % len(self._ids)]
            code, result, alert = self._packets.read1ByteTxRx(self._port, servo, HARDWARE_ERROR)
            if result == sdk.COMM_SUCCESS:
                self._errors[servo] = code if alert & _HARDWARE_ALERT else 0

    def _run(self) -> None:
        while self._is_open and not self._failure:
            self.cycle()
            time.sleep(PERIOD)
