"""A `Base` on a serial port."""

import math
import threading
import time
from contextlib import suppress
from pathlib import Path

from hal.bases.arduino import Arduino
from hal.bases.conversation import Conversation
from hal.bases.create2 import Create2
from hal.bases.kobuki import Kobuki
from hal.bases.models import MODELS
from hal.bases.port import Port
from hal.bases.roboclaw import RoboClaw
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Wheels
from runtime.devices import Clock
from runtime.errors import DeviceError
from runtime.values import BaseReading

_CONVERSATIONS: dict[str, type[Conversation]] = {
    "kobuki": Kobuki,
    "create2": Create2,
    "roboclaw": RoboClaw,
    "arduino": Arduino,
}
_PUMP_PERIOD = 0.005
_QUIET_TIME = 0.015  # lets a reply in flight end before the farewell


class SerialBase:
    """The first command and the last are a halt. A command lasts `command_timeout` seconds unless renewed.

    Something must call `pump` every few milliseconds: the thread of `start`, or a simulator.
    """

    def __init__(self, settings: BaseSettings, wheels: Wheels, clock: Clock, command_timeout: float) -> None:
        self._conversation = _CONVERSATIONS[settings.driver](settings, wheels)
        self._wheels, self._clock, self._timeout = wheels, clock, command_timeout
        self._port = Port(settings.port or MODELS[settings.driver].port, settings.baud)
        self._lock, self._thread = threading.Lock(), threading.Thread(target=self._run, name="base", daemon=True)
        self._speeds, self._expiry = (0.0, 0.0), -math.inf
        self._failure, self._is_closed = "", False
        self._rts = self._conversation.rts
        self._greeting = self._conversation.greeting()
        self.pump()

    def start(self) -> "SerialBase":
        self._thread.start()
        return self

    def read(self) -> BaseReading | None:
        self.pump()
        if self._failure:
            raise DeviceError(self._failure)
        with self._lock:
            return self._conversation.take_reading()

    def command(self, v: float, omega: float) -> None:
        with self._lock:
            self._speeds = self._wheels.speeds(v, omega) if math.isfinite(v + omega) else (0.0, 0.0)
            self._expiry = self._clock() + self._timeout
        self.pump()

    def advice(self, max_speed: float) -> str:
        with self._lock:
            return self._conversation.advice(max_speed)

    def pump(self) -> None:
        with self._lock:
            if self._failure or self._is_closed:
                return
            now = self._clock()
            try:
                self._conversation.hear(now, self._port.read())
                speeds = self._speeds if now <= self._expiry else (0.0, 0.0)
                data, self._greeting = self._greeting or self._conversation.say(now, speeds), b""
                if data:
                    self._port.write(data)
                if self._conversation.rts != self._rts:
                    self._rts = self._conversation.rts
                    self._port.set_rts(self._rts)
            except DeviceError as error:
                self._failure = str(error)

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        if self._thread.is_alive():
            self._thread.join()
            time.sleep(_QUIET_TIME)
        with suppress(DeviceError):
            self._port.write(self._conversation.farewell())
        self._port.close()

    def _run(self) -> None:
        while not (self._is_closed or self._failure):
            self._port.wait(_PUMP_PERIOD)
            self.pump()


def latency_warning(port: str, sysfs: Path = Path("/sys")) -> str:
    """An FTDI adapter holds data back for 16 ms unless it is told otherwise."""
    timer = sysfs / "bus/usb-serial/devices" / Path(port).resolve().name / "latency_timer"
    with suppress(OSError, ValueError):
        if (milliseconds := int(timer.read_text())) > 1:
            return f"{port} has a latency timer of {milliseconds} ms, not 1: run trajservo install-service, and replug"
    return ""
