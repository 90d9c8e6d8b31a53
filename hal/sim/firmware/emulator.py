"""An emulated board behind a pseudo-terminal, which the real driver opens like any serial port."""

import fcntl
import os
import struct
import tempfile
import termios
import tty
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hal.bases.settings import BaseSettings
from hal.sim.body import Body
from hal.sim.firmware.arduino import ArduinoBoard
from hal.sim.firmware.board import Board
from hal.sim.firmware.create2 import Create2Board
from hal.sim.firmware.kobuki import KobukiBoard
from hal.sim.firmware.roboclaw import RoboClawBoard

_BOARDS: dict[str, type[Board]] = {
    "kobuki": KobukiBoard,
    "create2": Create2Board,
    "roboclaw": RoboClawBoard,
    "arduino": ArduinoBoard,
}


class Emulator:
    """`port` is a link, as udev makes one: it goes when the cable is pulled, and returns with it."""

    def __init__(self, body: Body, settings: BaseSettings) -> None:
        self.board = _BOARDS[settings.driver](body, settings)
        self.cable: Callable[[bytes], bytes] = lambda sent: sent  # what reaches the host
        self._folder = tempfile.TemporaryDirectory(prefix="trajservo-")
        self.port = Path(self._folder.name) / settings.driver
        self._ends: tuple[int, int] | None = None
        self.plug()

    def plug(self) -> None:
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        # A pseudo-terminal has no DTR line. In packet mode it shows the flush with which pyserial opens a port.
        fcntl.ioctl(self._ends[0], termios.TIOCPKT, struct.pack("i", 1))
        self.port.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self) -> None:
        if self._ends:
            self.port.unlink()
            ends, self._ends = self._ends, None
            for end in ends:
                os.close(end)

    def step(self) -> None:
        received = b""
        with suppress(BlockingIOError):
            while self._ends and not received:
                packet = os.read(self._ends[0], 4096)
                received = packet[1:]
                if packet[0] & termios.TIOCPKT_FLUSHREAD:
                    self.board.notice_opening()
        sent = self.cable(self.board.exchange(received))
        if self._ends and sent:
            with suppress(BlockingIOError):
                os.write(self._ends[0], sent)

    def close(self) -> None:
        self.unplug()
        self._folder.cleanup()
