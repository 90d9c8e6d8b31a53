"""Keys as speeds. A terminal tells only of presses, so a key counts as held while it repeats."""

import os
import re
import select
import sys
import termios
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from runtime.errors import InputError

HELP = "Hold w s a d or an arrow to drive, q or e to curve. Any other key stops. Enter saves."

_SPEED, _TURN = 0.25, 0.5
_KEYS = {"w": (1, 0), "s": (-0.6, 0), "a": (0, 1), "d": (0, -1), "q": (1, 0.7), "e": (1, -0.7)}
_ARROWS = dict(zip("ABDC", "wsad", strict=True))


def speeds_for(key: str) -> tuple[float, float]:
    forward, left = _KEYS.get(key, (0, 0))
    return _SPEED * forward, _TURN * left


@contextmanager
def keys() -> Iterator[Callable[[float], str]]:
    """Yields a function that waits that long for the newest key. The end of input counts as Enter."""
    if not sys.stdin.isatty():
        raise InputError("teaching by keyboard needs a terminal: use one, or give --push or --route")
    descriptor = sys.stdin.fileno()

    def newest(timeout: float) -> str:
        if not select.select([descriptor], [], [], timeout)[0]:
            return ""
        typed = re.sub(r"\x1b[\[O]([A-D])", lambda m: _ARROWS[m[1]], os.read(descriptor, 4096).decode("latin-1"))
        return "\n" if not typed or "\n" in typed else typed[-1].lower()

    before = termios.tcgetattr(descriptor)
    tty.setcbreak(descriptor)
    try:
        yield newest
    finally:
        termios.tcsetattr(descriptor, termios.TCSAFLUSH, before)
