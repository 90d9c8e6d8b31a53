"""Keep the system, and Python itself, from pausing the loop's thread."""

import ctypes
import gc
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from services.config.tables import ServiceSettings

_LOCK_TOUCHED_PAGES = 1 | 2 | 4  # MCL_CURRENT, MCL_FUTURE and MCL_ONFAULT
_SWITCH_INTERVAL = 2e-4  # how long another thread may keep the interpreter from the loop
_COLLECT_ABOVE = 5000


class Realtime:
    def __init__(self, settings: ServiceSettings) -> None:
        self._settings, self._all_cpus = settings, os.sched_getaffinity(0)
        self._switch_interval = sys.getswitchinterval()

    def claim(self) -> list[str]:
        """For the calling thread. Gives a warning for each thing that is not allowed."""
        gc.collect()
        gc.freeze()
        gc.disable()
        sys.setswitchinterval(_SWITCH_INTERVAL)
        warnings = []
        for what, attempt, remedy in (
            ("real-time priority", self._raise_priority, "run it as the systemd service, or raise ulimit -r"),
            ("locked memory", _lock_memory, "run it as the systemd service, or set ulimit -l unlimited"),
            ("CPU pinning", self._pin, f"set service.cpu to one of {sorted(self._all_cpus)}"),
        ):
            try:
                if self._settings.realtime:
                    attempt()
            except OSError as error:
                warnings.append(f"running without {what} ({error.strerror}): {remedy}")
        return warnings

    def release(self) -> None:
        gc.unfreeze()
        gc.enable()
        sys.setswitchinterval(self._switch_interval)

    @staticmethod
    def collect_garbage() -> None:
        """For when the robot stands."""
        if gc.get_count()[0] > _COLLECT_ABOVE:
            gc.collect()

    @contextmanager
    def unpinned(self) -> Iterator[None]:
        """A driver's threads would inherit the loop's CPU, and starve there."""
        cpus = os.sched_getaffinity(0)
        os.sched_setaffinity(0, self._all_cpus)
        try:
            yield
        finally:
            os.sched_setaffinity(0, cpus)

    def _raise_priority(self) -> None:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(self._settings.priority))

    def _pin(self) -> None:
        os.sched_setaffinity(0, {max(self._all_cpus) if self._settings.cpu is None else self._settings.cpu})


def _lock_memory() -> None:
    # Under a finite limit the call can succeed, and a later allocation fail.
    if resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] != resource.RLIM_INFINITY and os.geteuid():
        raise OSError(0, "the limit is too low")
    if ctypes.CDLL(None, use_errno=True).mlockall(_LOCK_TOUCHED_PAGES):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
