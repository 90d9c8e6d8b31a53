"""One MCAP file, which reaches the disk twice a second."""

import math
import os
import time
from pathlib import Path

from mcap.writer import Writer

from services.logs.coding import Message, encode
from services.logs.drawings import Drawings
from services.logs.messages import in_parts
from services.logs.schemas import CHANNELS, schema_of

_FLUSH_PERIOD = 0.5


class LogFile:
    def __init__(self, path: Path, start: float) -> None:
        self.path, self._file = path, path.open("wb")
        self._start, self._start_ns, self._flushed_at = start, time.time_ns(), -math.inf
        self._writer, self._channels = Writer(self._file), {}
        self._drawings = Drawings()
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
        with self._file:
            self._writer.finish()  # type: ignore[no-untyped-call]
