"""A serial port that never blocks, and whose errors say what to do."""

import errno
import os
import select
import termios
import time
from contextlib import suppress

import serial

from hal.bases.models import MODELS, ROBOCLAW_ADDRESS
from runtime.errors import DeviceError

_REMEDIES = {
    errno.ENOENT: "does not exist: plug the base in, or set base.port",
    errno.EACCES: "may not be opened: add this user to the group dialout, and log in again",
    errno.EAGAIN: "is in use: stop the other program, or the trajservo service",
    errno.EBUSY: "is in use: stop the other program, such as ModemManager",
}
_HALT_REPEATS = 3
_HALT_GAP = 0.015  # silence after which a RoboClaw drops half a packet


class Port:
    def __init__(self, path: str, baud: int, exclusive: bool = True) -> None:
        self.path = path
        try:
            self._serial = serial.Serial(path, baud, timeout=0, exclusive=exclusive or None)
        except (OSError, ValueError, termios.error) as error:
            cause = _REMEDIES.get(getattr(error, "errno", 0), f"is not a usable serial port ({error}): check base.port")
            raise DeviceError(f"{path} {cause}") from error
        with suppress(OSError, ValueError):
            self._serial.set_low_latency_mode(True)
        self._descriptor = self._serial.fileno()

    def wait(self, timeout: float) -> None:
        select.select([self._descriptor], [], [], timeout)

    def read(self) -> bytes:
        try:
            return self._serial.read(4096)
        except OSError as error:
            raise self._unplugged() from error

    def write(self, data: bytes) -> None:
        try:
            # pyserial's own write spins or blocks on a full buffer.
            is_whole = os.write(self._descriptor, data) == len(data)
        except BlockingIOError:
            is_whole = False
        except OSError as error:
            raise self._unplugged() from error
        if not is_whole:
            raise DeviceError(f"{self.path} takes no more data: replug the base")

    def set_rts(self, is_set: bool) -> None:
        with suppress(OSError):  # not every port has the line
            self._serial.rts = is_set

    def close(self) -> None:
        with suppress(OSError):
            self._serial.close()

    def _unplugged(self) -> DeviceError:
        return DeviceError(f"{self.path} was unplugged: check the cable")


def halt(driver: str, path: str | None = None, baud: int | None = None, address: int = ROBOCLAW_ADDRESS) -> None:
    """Send zero speed, even if another program holds the port."""
    model = MODELS[driver]
    port = Port(path or model.port, baud or model.baud, exclusive=False)
    try:
        for _ in range(_HALT_REPEATS):
            port.write(model.halt(address))
            time.sleep(_HALT_GAP)
    finally:
        port.close()
