"""Gives a user's own base the rule that a command expires."""

import threading
from collections.abc import Callable
from contextlib import suppress

from runtime.devices import Base
from runtime.values import BaseReading


class ExpiringBase:
    """Calls into the base never overlap, but the zero of an expiry comes from another thread.

    In lock step, time stands still while the loop does. The loop itself sends zero if a frame took too much of it.
    """

    def __init__(self, base: Base, timeout: float, is_lock_step: Callable[[], bool] = lambda: False) -> None:
        self._base, self._timeout, self._is_lock_step = base, timeout, is_lock_step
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
                if not self._renewed.wait(self._timeout) and not (self._is_closed or self._is_lock_step()):
                    with suppress(Exception):  # the loop's own next call reports it
                        self._base.command(0.0, 0.0)
