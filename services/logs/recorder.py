"""A log for each run, written beside the loop. When memory or disk runs short, log data is lost, never control."""

import logging
import math
import queue
import re
import shutil
import threading
import time
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import count, dropwhile
from pathlib import Path
from typing import NamedTuple

from runtime.devices import Camera
from runtime.loop import Tick
from runtime.mission.request import STARTS, Request
from runtime.parts import Parts
from services.config.setup import Setup
from services.config.tables import LogSettings
from services.logs.checkpoint import Checkpoint, checkpoint_message, code_digest, take_checkpoint
from services.logs.messages import LOG_VERSION, Message, change_messages, copy_features, tick_messages
from services.logs.writer import LogFile

_QUEUE_TICKS = 90
_TAIL = 1.0  # seconds that are kept after a run, to show the robot stopping
_KEEP_FREE = 200_000_000
_PARTS = 4  # a file holds at most this share of the folder's limit
_OWN_NAME = re.compile(r"run-\d{8}-\d{6}(-\d+)?\.mcap")

log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    header: Message  # the same object for all ticks of a run
    number: int
    tick: Tick
    features: Message | None
    is_last: bool


class Recorder:
    """With `path`, there is one run and no limit on size. With `may_wait`, the loop waits and nothing is lost."""

    def __init__(
        self, settings: LogSettings, setup: Setup, camera: Camera, path: Path | None = None, may_wait: bool = False
    ) -> None:
        self._settings = settings
        self._setup = setup
        self._camera = camera
        self._path = path
        self.may_wait = may_wait
        self._queue: queue.Queue[_Entry | None] = queue.Queue(_QUEUE_TICKS)
        self._header: Message | None = None
        self._number = 0
        self._is_busy = False
        self._stop_at = math.inf
        self._start: tuple[Request, Checkpoint] | None = None
        self._before: Tick | None = None  # in the open file
        self._file: LogFile | None = None
        self._file_header: Message | None = None
        self.newest: Path | None = None
        self.problem = ""
        if settings.images:
            code_digest()  # now, since an upgrade may replace the files while this code runs
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def prepare(self, parts: Parts, request: Request) -> None:
        """Before a request that would start a run from rest. Only a log with images can be replayed."""
        if self._settings.enabled and not self._is_busy:
            is_whole = self._settings.images and self._setup.controller != "truth"
            self._start = request, take_checkpoint(parts, is_whole)

    def record(self, tick: Tick) -> None:
        if self._settings.enabled and not self._is_busy and any(request.action in STARTS for request in tick.requests):
            tick = self._begin(tick)
        self._start = None
        self._is_busy = tick.is_driving or tick.taught_length is not None
        if self._header is None:
            return
        now = tick.inputs.now
        self._stop_at = now + _TAIL if self._is_busy or not self._number else self._stop_at
        entry = _Entry(self._header, self._number, tick, copy_features(tick), now >= self._stop_at)
        self._number += 1
        self._header = None if entry.is_last else self._header
        try:
            self._queue.put(entry, block=self.may_wait)
        except queue.Full:
            self.problem = "the log has gaps, because the disk or processor is too slow: set log.images = false"

    def _begin(self, tick: Tick) -> Tick:
        """A checkpoint holds what the requests before it have done, so the log leaves those out. An arm has none."""
        self._header = {"rig": self._camera.rig}
        self._number = 0
        self.problem = ""
        if not self._start:
            return tick
        start, self._header["checkpoint"] = self._start
        requests = tuple(dropwhile(lambda request: request is not start, tick.requests))
        return replace(tick, requests=requests, missions=tick.missions[-1:])

    def close(self) -> None:
        with suppress(queue.Full):
            self._queue.put(None, timeout=None if self.may_wait else 1)
        self._thread.join(None if self.may_wait else 2)

    def _run(self) -> None:
        while entry := self._queue.get():
            try:
                self._write(entry)
            except Exception as error:  # whatever it is, the next run must still be logged
                remedy = "free some space, or set log.folder" if isinstance(error, OSError) else "report this fault"
                self.problem = f"this run is not logged in full ({str(error) or repr(error)}): {remedy}"
                log.warning("%s", self.problem)
                self._close_file()
        self._close_file()

    def _write(self, entry: _Entry) -> None:
        now = entry.tick.inputs.now
        is_new = entry.header is not self._file_header
        is_full = self._file and not self._path and self._file.size > 1e6 * self._settings.max_megabytes / _PARTS
        if is_new or is_full:
            self._close_file()
            self._file_header = entry.header
            self._file = LogFile(self._path or self._make_room(), now)
            self.newest = self._file.path
            header = {"version": LOG_VERSION, "rig": asdict(entry.header["rig"]), "has_images": self._settings.images}
            self._file.write(
                entry.number, now, [("/settings", header | {"setup": self._setup.model_dump(mode="json")})]
            )
            if checkpoint := entry.header.pop("checkpoint", None):
                self._file.write(entry.number, now, [("/checkpoint", checkpoint_message(checkpoint))])
        if self._file:
            if entry.number % 30 == 0 and shutil.disk_usage(self._file.path).free < _KEEP_FREE:
                raise OSError(f"under {_KEEP_FREE / 1e6:.0f} MB of the disk are free")
            messages = tick_messages(entry.tick, entry.features, self._settings.images, self._file.stamp_ns(now))
            self._file.write(entry.number, now, [*change_messages(entry.tick, self._before), *messages])
            self._before = entry.tick
        if entry.is_last:
            self._close_file()

    def _close_file(self) -> None:
        file = self._file
        self._file = None
        self._before = None
        with suppress(Exception):
            if file:
                file.close()

    def _make_room(self) -> Path:
        """Deletes only files with the recorder's own kind of name, so a renamed log is safe."""
        folder = self._settings.folder
        folder.mkdir(parents=True, exist_ok=True)
        own = [path for path in folder.iterdir() if _OWN_NAME.fullmatch(path.name)]
        room = 1e6 * self._settings.max_megabytes * (1 - 1 / _PARTS)
        for path in sorted(own, key=lambda path: -path.stat().st_mtime_ns):
            room -= path.stat().st_size
            if room < 0:
                path.unlink()
        stem = time.strftime("run-%Y%m%d-%H%M%S")
        names = (folder / f"{stem}{f'-{index}' if index else ''}.mcap" for index in count())
        return next(path for path in names if not path.exists())
