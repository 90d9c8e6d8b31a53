"""Requests that have begun to arrive and have not reached the loop. A stop that comes later still beats them."""

import threading
from concurrent.futures import Future
from dataclasses import dataclass, field

ROUTES = ("follow", "repeat", "dock", "go")

_CANCELS = {
    "pause": ("drive", "resume"),
    "stop": ("drive", "resume", *ROUTES),
    "halt": ("drive", "resume", "reset", *ROUTES),
}


@dataclass(eq=False)
class Intent:
    command: str = ""  # empty until the line has been parsed
    later_stops: set[str] = field(default_factory=set)
    is_paused: bool = False
    abandoned: Future[None] = field(default_factory=Future)  # done when planning for it is pointless

    @property
    def may_be_a_route(self) -> bool:
        return self.command in ("", *ROUTES)

    @property
    def cancelled_by(self) -> str:
        return next((stop for stop in sorted(self.later_stops) if (self.command or "follow") in _CANCELS[stop]), "")


class Intents:
    def __init__(self) -> None:
        self._open: set[Intent] = set()
        self._lock = threading.Lock()

    def open(self) -> Intent:
        with self._lock:
            self._open.add(intent := Intent())
        return intent

    def close(self, intent: Intent) -> None:
        with self._lock:
            self._open.discard(intent)

    def routes(self) -> list[Intent]:
        """Those that may yet set the robot off."""
        with self._lock:
            return [intent for intent in self._open if intent.may_be_a_route and not intent.cancelled_by]

    def beat(self, stop: str) -> None:
        with self._lock:
            for intent in self._open:
                intent.later_stops = intent.later_stops | {stop}
                intent.is_paused = intent.is_paused or stop == "pause"
                if intent.cancelled_by and not intent.abandoned.done():
                    intent.abandoned.set_result(None)
