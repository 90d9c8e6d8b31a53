"""The control socket. Each client has a thread, which rests far longer than it works."""

import fcntl
import os
import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from runtime.errors import InputError, Refused
from services.client import MAX_LINE_BYTES
from services.daemon.protocol import Session, failure

MAX_CLIENTS = 16
_SHORTEST_REST = 0.02
_REST_PER_WORK = 10
_LONGEST_REST = 1.0


class ControlServer:
    def __init__(self, path: Path, new_session: Callable[[Callable[[], bool]], Session]) -> None:
        self._path, self._new_session = path, new_session
        self._clients: dict[socket.socket, float] = {}  # with the time of its last request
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
        for connection in (self._listener, *self._clients.copy()):
            _hang_up(connection)
        self._listener.close()
        self._path.unlink(missing_ok=True)
        os.close(self._lock)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                # The quietest client makes way, so that a stop can always get in.
                if len(clients := self._clients.copy()) >= MAX_CLIENTS:
                    _hang_up(quietest := min(clients, key=clients.__getitem__))
                    self._clients.pop(quietest, None)
                self._clients[connection] = time.monotonic()
                threading.Thread(target=self._serve, args=(connection,), name="client", daemon=True).start()
                time.sleep(_SHORTEST_REST / 4)

    def _serve(self, connection: socket.socket) -> None:
        session = self._new_session(lambda: _has_left(connection))
        try:
            with suppress(OSError), connection.makefile("rb") as lines:
                while (line := lines.readline(MAX_LINE_BYTES + 1)) and connection in self._clients:
                    if len(line) > MAX_LINE_BYTES:
                        connection.sendall(failure("bad_request", f"over {MAX_LINE_BYTES} bytes: thin the route out"))
                        break
                    self._clients[connection], started = time.monotonic(), time.thread_time()
                    connection.sendall(session.answer(line) if line.strip() else b"")
                    work = time.thread_time() - started
                    time.sleep(min(max(_REST_PER_WORK * work, _SHORTEST_REST), _LONGEST_REST))
        finally:
            self._clients.pop(connection, None)
            connection.close()
            with suppress(Refused, InputError, OSError):
                session.end()


def _has_left(connection: socket.socket) -> bool:
    poll = select.poll()
    poll.register(connection, select.POLLHUP)
    return bool(poll.poll(0))


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
