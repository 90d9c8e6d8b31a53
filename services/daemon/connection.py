"""One client's connection. One thread listens and another answers, so that a stop is heard during any other work."""

import queue
import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from io import BufferedReader

from runtime.errors import InputError
from services.client import MAX_LINE_BYTES
from services.daemon.messages import STOPS, Parsed
from services.daemon.session import Call, Session

MAX_WAITING, MAX_WAITING_BYTES = 64, 8_000_000  # past either, it reads on only as it answers

_SHORTEST_REST = 0.02
_REST_PER_WORK = 10
_LONGEST_REST = 1.0


class Connection:
    def __init__(self, channel: socket.socket, session: Session, on_end: Callable[["Connection"], None]) -> None:
        self._channel, self._session, self._on_end = channel, session, on_end
        self._calls: queue.SimpleQueue[Call | None] = queue.SimpleQueue()
        self._sizes: list[int] = []  # of the calls that wait
        self._room, self._has_stop, self._is_answered = threading.Condition(), threading.Event(), threading.Event()
        self._is_dropped = False
        self.heard_at = time.monotonic()

    def start(self) -> None:
        for work in (self._listen, self._answer):
            threading.Thread(target=work, name="client", daemon=True).start()

    def hang_up(self) -> None:
        self._is_dropped = True
        with suppress(OSError):
            self._channel.shutdown(socket.SHUT_RDWR)

    def _listen(self) -> None:
        try:
            with suppress(OSError), self._channel.makefile("rb") as lines:
                while lines.peek(1) and self._take_line(lines):
                    self._await_room()
            self._calls.put(None)
            # A client that has only stopped sending still gets its answers.
            while not (self._is_answered.is_set() or self._has_left(0.005)):
                pass
        finally:
            self._session.leave()
        self._is_answered.wait()
        self._channel.close()
        self._on_end(self)
        self._session.end()

    def _take_line(self, lines: BufferedReader) -> bool:
        """Gives whether to read on."""
        intent, call = self._session.expect(), None
        try:
            line, self.heard_at = lines.readline(MAX_LINE_BYTES + 1), time.monotonic()
            if len(line) > MAX_LINE_BYTES:
                call = Call(b"", intent, Parsed({}, InputError(f"over {MAX_LINE_BYTES} bytes: thin the route out")))
            elif line.isspace():
                time.sleep(_SHORTEST_REST / MAX_WAITING)
            elif not self._is_dropped or any(stop.encode() in line for stop in STOPS):
                call = self._session.hear(line, intent)
        finally:
            if call is None:
                self._session.drop(intent)
        if call:
            with self._room:
                self._sizes.append(len(call.line))
            self._calls.put(call)
            if call.posted:
                self._has_stop.set()
        return len(line) <= MAX_LINE_BYTES

    def _await_room(self) -> None:
        with self._room:
            while len(self._sizes) >= MAX_WAITING or sum(self._sizes) >= MAX_WAITING_BYTES:
                if not self._room.wait(_SHORTEST_REST) and self._has_left(0):
                    self._session.leave()

    def _answer(self) -> None:
        """It rests far longer than it works."""
        rested_at = {True: 0.0, False: 0.0}  # by whether the call is a stop, so that no other rest delays one
        try:
            while call := self._calls.get():
                is_stop = call.posted is not None
                time.sleep(max(min(rested_at[is_stop] - time.monotonic(), _SHORTEST_REST), 0))
                if is_stop:
                    self._has_stop.clear()
                else:
                    self._has_stop.wait(rested_at[False] - time.monotonic())
                started = time.thread_time()
                self._reply(call)
                rest = min(max(_REST_PER_WORK * (time.thread_time() - started), _SHORTEST_REST), _LONGEST_REST)
                rested_at[is_stop] = time.monotonic() + rest
                with self._room:
                    del self._sizes[0]
                    self._room.notify()
        finally:
            self.hang_up()
            self._is_answered.set()
            with self._room:
                self._sizes.clear()

    def _reply(self, call: Call) -> None:
        if self._is_dropped:
            self._session.drop(call.intent)
            return
        answer = self._session.answer(call)
        try:
            self._channel.sendall(answer)
        except OSError:
            self._is_dropped = True

    def _has_left(self, timeout: float) -> bool:
        poll = select.poll()
        poll.register(self._channel, select.POLLHUP)
        return bool(poll.poll(1000 * timeout))
