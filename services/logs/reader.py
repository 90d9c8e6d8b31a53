"""Reading a log from its start, so that one cut short by a power loss opens too."""

import base64
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from mcap.records import Channel, Header, McapRecord
from mcap.records import Message as Record
from mcap.stream_reader import StreamReader

from runtime.core.geometry import Pose2
from runtime.errors import InputError
from runtime.localisation.docking import DockGoal, Target
from runtime.mission.request import Request
from runtime.trajectory.trajectory import Trajectory
from runtime.values import BaseReading, JointReading, Odometry, StereoFrame, StereoRig
from services.config.setup import Setup
from services.logs.coding import Message, decode
from services.logs.messages import LOG_VERSION, ROUTE_PART, route_samples
from services.logs.packing import unpacked
from services.logs.schemas import DEPTH, DRAWINGS, LEFT, RIGHT, SITE_FIELDS
from services.logs.upgrade import Upgrade
from services.storage.validation import check_version, validated

_LARGEST_RECORD = 200_000_000


@dataclass
class LoggedTick:
    number: int
    share: float = 0.0  # of the file, read so far
    messages: dict[str, Message] = field(default_factory=dict)
    requests: list[Message] = field(default_factory=list)
    missions: list[Message] = field(default_factory=list)

    def frame(self) -> StereoFrame | None:
        if LEFT not in self.messages:
            return None
        left, right = (self._image(topic) for topic in (LEFT, RIGHT))
        depth = self._image(DEPTH) if DEPTH in self.messages else None
        gyro = (rates["x"], rates["y"], rates["z"]) if (rates := self.messages.get("/camera/gyro")) else None
        return StereoFrame(self.messages["/timing"]["frame_t"], left, right, depth, gyro)

    def _image(self, topic: str) -> Any:
        file = np.frombuffer(base64.b64decode(self.messages[topic]["data"]), np.uint8)
        return cv2.imdecode(file, cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH)

    def joints(self) -> JointReading | None:
        if not (joints := self.messages.get("/joints")):
            return None
        rows = joints["rows"]
        if width := joints.get("columns"):  # version 1 has a list for each row
            rows = [rows[start : start + width] for start in range(0, len(rows), width)]
        return JointReading(tuple(map(tuple, rows)), joints["error"])

    def reading(self) -> BaseReading | None:
        if not (wheels := dict(self.messages.get("/wheels", {}))):
            return None
        return BaseReading(Odometry(*(wheels.pop(name) for name in ("t", "x", "y", "yaw"))), **wheels)

    def decoded_requests(self) -> list[Request]:
        return [_request(message) for message in self.requests]


def _request(message: Message) -> Request:
    samples = route_samples(message)
    berth = message.get("berth")
    v, omega = message.get("speeds", (0.0, 0.0))
    return Request(
        # In older logs, a stop braked along the curve.
        action="brake" if message["action"] == "stop" and not message.get("at_once") else message["action"],
        route=Trajectory(samples) if len(samples) else None,
        dock_goal=DockGoal(Target(**berth["target"]), Pose2(*berth["start"])) if berth else None,
        speeds=(v, omega),
        **{name: unpacked(message[name]) for name in SITE_FIELDS if name in message},
    )


def is_log(path: Path) -> bool:
    first = next(_records(path), None) if path.is_file() else None
    return isinstance(first, tuple) and isinstance(first[0], Header) and first[0].library.startswith("trajservo")


def _records(path: Path) -> Iterator[tuple[McapRecord, int]]:
    """Up to the first damage, which the library reports in many ways. Checksums keep it from passing unseen."""
    with path.open("rb") as file, suppress(Exception):
        for record in StreamReader(file, validate_crcs=True, record_size_limit=_LARGEST_RECORD).records:
            yield record, file.tell()


class Log:
    def __init__(self, path: Path) -> None:
        if not is_log(path):
            cause = "is not a trajservo log" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}: give an .mcap file from the service, sim or calibrate record")
        self.path = path
        topic, _, header, _ = next(self._messages(), ("", 0, {}, 0))
        if topic != "/settings":
            raise InputError(f"{path} was cut off before its first message, and holds nothing: use another log")
        check_version(header.get("version"), LOG_VERSION, path)
        self.rig = StereoRig(**header["rig"])
        self.setup = validated(Setup, header["setup"], path)
        self.version: int = header["version"]
        self.has_images: bool = header["has_images"]

    def ticks(self) -> Iterator[LoggedTick]:
        tick = LoggedTick(0)
        size = self.path.stat().st_size
        parts: list[str] = []
        upgrade = Upgrade() if self.version < 3 else None
        for topic, number, message, position in self._messages():
            if topic == "/request":
                parts.append(message["route"])
                if message["action"] != ROUTE_PART:
                    tick.requests.append(message | {"route": "".join(parts)})
                    parts = []
            elif topic == "/mission":
                tick.missions.append(message)
            else:
                if topic == "/wheels":  # JSON's null has no place in a schema of numbers, so it is left out
                    message = {"battery_volts": None, "wheel_travel": None} | message
                tick.messages[topic] = message
            if topic == "/timing":
                tick.number = number
                tick.share = position / size
                if upgrade:
                    upgrade.apply(number, tick.messages, tick.requests)
                yield tick
                tick = LoggedTick(0)

    def _messages(self) -> Iterator[tuple[str, int, Message, int]]:
        topics = {}
        for record, position in _records(self.path):
            if isinstance(record, Channel):
                topics[record.id] = record.topic
            elif isinstance(record, Record) and topics[record.channel_id] not in DRAWINGS:
                yield topics[record.channel_id], record.sequence, decode(record.data), position
