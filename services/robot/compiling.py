"""Compiling every kernel ahead of the first start, which would otherwise take a minute or more."""

import gc
from collections.abc import Callable
from typing import Any

from numba.core import event
from numba.core.registry import CPUDispatcher

from runtime.warmup import warm_up


def compile_kernels(progress: Callable[[float], None]) -> int:
    """Into Numba's cache. Gives how many were not there yet."""
    total, done = sum(isinstance(item, CPUDispatcher) for item in gc.get_objects()), set[object]()

    class Counter(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            """Only ends count."""

        def on_end(self, ended: Any) -> None:
            done.add(ended.data["dispatcher"])
            progress(min(len(done) / total, 1.0))

    with event.install_listener("numba:compile", Counter()):
        warm_up()
    return len(done)
