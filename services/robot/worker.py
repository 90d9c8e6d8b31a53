"""A process that does slow work for the service, so that the loop shares no interpreter lock with it."""

import logging
import math
import os
import pickle
import select
import socket
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

from runtime.errors import InputError, Refused

Host = TypeVar("Host")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

LONGEST_JOB = 110.0  # seconds; a client waits 120, and the longest taught route takes a minute to index
LONGEST_STANDSTILL = 5.0  # seconds without using the processor

_POLL_PERIOD = 0.1
_NICENESS = 5
_SIZE = struct.Struct("Q")

log = logging.getLogger(__name__)


class Worker(Generic[Host]):
    """Runs methods of its own copy of `host`, one at a time. A process that dies or hangs fails that one job, and the
    next job gets a new process."""

    def __init__(self, host: Host) -> None:
        self._host, self._jobs = host, ThreadPoolExecutor(1, "worker")
        self._child: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._lock, self._is_closed = threading.Lock(), False

    @property
    def pid(self) -> int | None:
        return self._child[0].pid if self._child else None

    def start(self) -> None:
        """Ahead of the first job, which would otherwise wait for the imports."""
        self.submit(_nothing)

    def submit(
        self, job: Callable[Concatenate[Host, Arguments], Result], *given: Arguments.args, **named: Arguments.kwargs
    ) -> Future[Result]:
        try:
            return self._jobs.submit(self._run, (job, given, named))
        except RuntimeError as error:
            raise Refused("the service is shutting down") from error

    def close(self) -> None:
        self._is_closed = True
        self._jobs.shutdown(wait=False, cancel_futures=True)
        self._kill()

    def _run(self, call: object) -> Any:
        try:
            process, channel = self._living_child()
            _send(channel, call)
            _await_answer(process, channel)
            is_done, result = _receive(channel)
        except (OSError, EOFError) as error:
            self._kill()
            problem = f"the planning process {'hung' if isinstance(error, TimeoutError) else 'died'}"
            log.log(logging.DEBUG if self._is_closed else logging.ERROR, "%s", problem)
            raise Refused(f"{problem}: send the request again; if it fails again, send a shorter route") from error
        if not is_done:
            raise result
        return result

    def _living_child(self) -> tuple["subprocess.Popen[bytes]", socket.socket]:
        if self._child and self._child[0].poll() is not None:
            self._kill()
        with self._lock:
            if self._is_closed:
                raise EOFError
            if self._child is None:
                ours, theirs = socket.socketpair()
                with theirs:
                    # A session of its own keeps the terminal's Ctrl-C from it.
                    process = subprocess.Popen(
                        [sys.executable, "-c", f"import {__name__} as worker; worker.serve()"],
                        stdin=theirs.fileno(),
                        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                        start_new_session=True,
                    )
                ours.settimeout(LONGEST_JOB)
                self._child = process, ours
                _send(ours, self._host)
                _await_answer(process, ours)
                _receive(ours)
                ours.settimeout(LONGEST_STANDSTILL)
            return self._child

    def _kill(self) -> None:
        if child := self._child:
            child[0].kill()
            with self._lock:
                self._child = None
            child[1].close()
            with suppress(subprocess.TimeoutExpired):  # stuck on a dead disk
                child[0].wait(1)


def serve() -> None:
    """The worker's own side. It ends with the service."""
    os.nice(_NICENESS)
    with suppress(EOFError, OSError), socket.socket(fileno=sys.stdin.fileno()) as channel:
        host = _receive(channel)
        _send(channel, None)
        while True:
            job, given, named = _receive(channel)
            try:
                answer = True, job(host, *given, **named)
            except (InputError, Refused, OSError) as error:
                answer = False, error
            except Exception as error:
                log.exception("a job failed")
                answer = False, Refused(f"planning failed ({error!r:.100}): see journalctl -u trajservo")
            _send(channel, answer)


def _nothing(_: object) -> None:
    """Any job starts the process."""


def _await_answer(process: "subprocess.Popen[bytes]", channel: socket.socket) -> None:
    started = worked_at = time.monotonic()
    used, poll = -math.inf, select.poll()
    poll.register(channel, select.POLLIN)
    while not poll.poll(1000 * _POLL_PERIOD):
        # User and system time; the name before them may hold spaces.
        ticks = sum(map(int, Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]))
        used, worked_at = ticks, time.monotonic() if ticks > used else worked_at
        if time.monotonic() > min(started + LONGEST_JOB, worked_at + LONGEST_STANDSTILL):
            raise TimeoutError


def _send(channel: socket.socket, value: object) -> None:
    """Arrays go beside the pickle, so that the kernel copies them while the interpreter is free."""
    arrays: list[pickle.PickleBuffer] = []
    parts = [memoryview(pickle.dumps(value, 5, buffer_callback=arrays.append)), *(array.raw() for array in arrays)]
    channel.sendall(b"".join(map(_SIZE.pack, [len(parts), *(part.nbytes for part in parts)])))
    for part in parts:
        channel.sendall(part)


def _receive(channel: socket.socket) -> Any:
    (count,) = _SIZE.unpack(_read(channel, _SIZE.size))
    sizes = [size for (size,) in _SIZE.iter_unpack(_read(channel, count * _SIZE.size))]
    first, *arrays = (_read(channel, size) for size in sizes)
    return pickle.loads(first, buffers=arrays)


def _read(channel: socket.socket, size: int) -> memoryview:
    whole, filled = np.empty(size, np.uint8).data, 0  # a bytearray would be cleared under the interpreter's lock
    while filled < size:
        if not (count := channel.recv_into(whole[filled:])):
            raise EOFError
        filled += count
    return whole
