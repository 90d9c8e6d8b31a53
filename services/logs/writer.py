"""One MCAP file, which reaches the disk twice a second."""

import math
import os
import pickle
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from mcap.writer import Writer

from services.logs.coding import Message, encode
from services.logs.drawings import Drawings
from services.logs.messages import in_parts
from services.logs.schemas import CHANNELS, schema_of

_FLUSH_PERIOD = 0.5


class _ListOnDisk:
    """For the writer's index of chunks, which would grow by 7 MB an hour."""

    def __init__(self, folder: Path) -> None:
        self._file, self._count = tempfile.TemporaryFile(dir=folder), 0  # noqa: SIM115 - it lives as long as the log

    def append(self, item: object) -> None:
        pickle.dump(item, self._file)
        self._count += 1

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[object]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))

    def close(self) -> None:
        self._file.close()


class LogFile:
    def __init__(self, path: Path, start: float) -> None:
        self.path = path
        self._file = path.open("wb")
        self._start = start
        self._start_ns = time.time_ns()
        self._flushed_at = -math.inf
        self._writer = Writer(self._file)
        self._channels = {}
        self._drawings = Drawings()
        self._index = _ListOnDisk(path.parent)
        # The library has no setting for this. Should it rename its list, the index merely stays in memory.
        vars(self._writer)["_Writer__chunk_indices"] = self._index
        self._writer.start(library="trajservo")
        for topic in CHANNELS:
            name, schema = schema_of(topic)
            schema_id = self._writer.register_schema(name, "jsonschema", schema)
            self._channels[topic] = self._writer.register_channel(topic, "json", schema_id)

    @property
    def size(self) -> int:
        return self._file.tell()

    def stamp_ns(self, now: float) -> int:
        return self._start_ns + round(1e9 * (now - self._start))

    def write(self, number: int, now: float, messages: list[tuple[str, Message]]) -> None:
        stamp = self.stamp_ns(now)
        for topic, message in [*self._drawings.of(messages, stamp), *messages]:
            for part in in_parts(topic, message):
                self._writer.add_message(self._channels[topic], stamp, encode(part), stamp, number)
        if now - self._flushed_at >= _FLUSH_PERIOD:
            self._flushed_at = now
            self._writer.flush()  # type: ignore[no-untyped-call]
            os.fdatasync(self._file.fileno())

    def close(self) -> None:
        with self._file, closing(self._index):
            self._writer.finish()  # type: ignore[no-untyped-call]
