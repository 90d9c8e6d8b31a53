"""Gives a user's own base the rule that a command expires."""

import threading
from contextlib import suppress

from runtime.devices import Base
from runtime.values import BaseReading


class ExpiringBase:
    """Calls into the base never overlap, but the zero of an expiry comes from another thread."""

    def __init__(self, base: Base, timeout: float) -> None:
        self._base, self._timeout = base, timeout
        self._renewed, self._is_closed = threading.Condition(), False
        base.command(0.0, 0.0)
        threading.Thread(target=self._watch, name="expiry", daemon=True).start()

    def read(self) -> BaseReading | None:
        with self._renewed:
            return self._base.read()

    def command(self, v: float, omega: float) -> None:
        with self._renewed:
            self._base.command(v, omega)
            self._renewed.notify()

    def close(self) -> None:
        with self._renewed:
            self._is_closed = True
            self._renewed.notify()
            try:
                self._base.command(0.0, 0.0)
            finally:
                self._base.close()

    def _watch(self) -> None:
        with self._renewed:
            while not self._is_closed:
                if not self._renewed.wait(self._timeout) and not self._is_closed:
                    with suppress(Exception):  # the loop's own next call reports it
                        self._base.command(0.0, 0.0)
