"""sd_notify: readiness, status and the watchdog. It does nothing outside systemd."""

import math
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_PATIENCE_USEC = 30_000_000


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._watchdog_usec = int(os.environ.get("WATCHDOG_USEC", 0)) if is_ours else 0
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._pinged_at, self._closed = -math.inf, threading.Event()

    def send(self, message: str) -> None:
        if self._address:
            with suppress(OSError):
                self._socket.sendto(message.replace("\n", " ").encode(errors="replace"), self._address)

    def ping(self) -> None:
        """Only the loop may call this: a timer would go on vouching for a loop that is stuck."""
        if self._watchdog_usec and (now := time.monotonic()) - self._pinged_at > self._watchdog_usec / 1e6 / 8:
            self._pinged_at = now
            self.send("WATCHDOG=1")

    def vouch_while(self, is_lock_step: Callable[[], bool]) -> None:
        """The one exception: a simulator's frame may take any time, and no real wheel turns meanwhile."""

        def vouch() -> None:
            while not self._closed.wait(self._watchdog_usec / 1e6 / 4):
                if is_lock_step():
                    self.ping()

        if self._watchdog_usec:
            threading.Thread(target=vouch, name="watchdog", daemon=True).start()

    @contextmanager
    def patience(self) -> Iterator[None]:
        """Lengthen the watchdog for slow work, while the robot stands."""
        if self._watchdog_usec:
            self.send(f"WATCHDOG_USEC={_PATIENCE_USEC}")
        try:
            yield
        finally:
            if self._watchdog_usec:
                self.send("WATCHDOG=1")
                self.send(f"WATCHDOG_USEC={self._watchdog_usec}")

    def extend_stop(self) -> None:
        """For saving a lesson, once the wheels stand."""
        self.send(f"EXTEND_TIMEOUT_USEC={_PATIENCE_USEC}")

    def close(self) -> None:
        self._closed.set()
        self._socket.close()
