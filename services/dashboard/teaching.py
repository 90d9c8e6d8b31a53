"""A lesson that the page gives, with its stick."""

import threading
import time
from pathlib import Path
from typing import Any

from runtime.errors import Refused
from services.client import Client

LESSON_TIMEOUT = 120.0  # seconds without any page, after which the lesson is saved as unfinished

_OLDEST_BEAT = 0.5  # seconds


class Lesson:
    """A lesson belongs to one connection, which this keeps open. The service's dead-man rule stops the robot."""

    def __init__(self, socket: Path) -> None:
        self._socket, self._lock = socket, threading.Lock()
        self._client: Client | None = None

    def begin(self, name: object) -> dict[str, Any]:
        client = Client(self._socket)
        try:
            reply = client.request("teach", name=name)
        except BaseException:
            client.close()
            raise
        self.drop()
        self._client = client
        return reply

    def drive(self, asked: dict[str, Any]) -> dict[str, Any]:
        """The page quotes the newest `beat` that it was sent, so that a push which was held up is not obeyed."""
        with self._lock:
            beat, speeds = asked.get("beat"), {key: asked.get(key, 0.0) for key in ("v", "omega")}
            if any(speeds.values()) and not (isinstance(beat, float) and 0 <= time.monotonic() - beat < _OLDEST_BEAT):
                raise Refused("the connection is too slow to drive by: move nearer to the access point")
            return self._open().request("drive", **speeds) | {"beat": time.monotonic()}

    def finish(self) -> dict[str, Any]:
        """If saving fails, the lesson stays open for another try."""
        with self._lock:
            reply = self._open().request("finish")
        self.drop()
        return reply

    def drop(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def _open(self) -> Client:
        if self._client is None:
            raise Refused("this dashboard is not teaching: press Start teaching")
        return self._client
