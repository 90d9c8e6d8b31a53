"""The control socket."""

import fcntl
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from runtime.errors import InputError, Refused
from services.daemon.connection import Connection
from services.daemon.session import Session

MAX_CLIENTS = 16

_ACCEPT_PERIOD = 0.002  # seconds; a full backlog is then taken in within a frame


class ControlServer:
    def __init__(self, path: Path, new_session: Callable[[], Session]) -> None:
        self._path, self._new_session = path, new_session
        self._clients: set[Connection] = set()
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(f"{path}.lock", os.O_CREAT | os.O_RDONLY, 0o660)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if path.is_socket():
                path.unlink()
            self._listener.bind(str(path))
            path.chmod(0o660)  # nobody can connect before it listens
            self._listener.listen(MAX_CLIENTS)
        except OSError as error:
            self._listener.close()
            if isinstance(error, BlockingIOError):
                raise Refused(f"a service already runs on {path}: stop it first") from error
            raise InputError(f"cannot listen on {path} ({error}): set service.socket to a short, free path") from error
        threading.Thread(target=self._accept, name="control", daemon=True).start()

    def close(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        for client in self._clients.copy():
            client.hang_up()
        self._listener.close()
        self._path.unlink(missing_ok=True)
        os.close(self._lock)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                channel, _ = self._listener.accept()
                # The quietest client makes way, so that a stop can always get in.
                if len(clients := self._clients.copy()) >= MAX_CLIENTS:
                    (quietest := min(clients, key=lambda client: client.heard_at)).hang_up()
                    self._clients.discard(quietest)
                self._clients.add(connection := Connection(channel, self._new_session(), self._clients.discard))
                connection.start()
                time.sleep(_ACCEPT_PERIOD)
