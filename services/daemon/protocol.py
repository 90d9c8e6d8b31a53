"""What one line from a client means, and the line that answers it. docs/interfaces.md is the reference."""

import json
import threading
from typing import Any, Literal

from runtime.errors import DeviceError, InputError, Refused
from runtime.limits import Limits, Settings
from runtime.loop import Request
from runtime.trajectory.trajectory import Trajectory
from services.client import PROTOCOL_VERSION
from services.daemon.mailbox import Mailbox, Status
from services.settings import check_version, validated

_ROUTE_KEYS = ("name", "waypoints", "timed", "text")


class _Message(Settings):
    version: int
    command: Literal["status", "follow", "stop", "pause", "resume", "reset"]
    id: int | str | None = None
    name: str | None = None
    waypoints: list[Any] | None = None
    timed: list[Any] | None = None
    text: str | None = None
    source: str = "route"
    relative: bool = False
    stop_on_disconnect: bool = False


class Session:
    """One client's connection."""

    _planning = threading.Lock()  # one route at a time, however many clients there are

    def __init__(self, mailbox: Mailbox, limits: Limits) -> None:
        self._mailbox, self._limits = mailbox, limits
        self._attached_route: int | None = None

    def answer(self, line: bytes) -> bytes:
        ticket, reply = self._mailbox.ticket(), {}
        try:
            content = _parse(line)
            reply = {"id": content["id"]} if isinstance(content.get("id"), int | str) else {}
            check_version(content.get("version"), PROTOCOL_VERSION, "the request")
            return _line(reply | {"ok": True} | self._obey(validated(_Message, content), ticket))
        except InputError as error:
            return failure("bad_request", str(error), reply)
        except (Refused, DeviceError) as error:
            return failure("refused", str(error), reply)

    def end(self) -> None:
        if self._attached_route is not None:
            self._mailbox.submit(Request("stop"), self._mailbox.ticket(), self._attached_route)

    def _obey(self, message: _Message, ticket: int) -> Status:
        result = {}
        if message.command == "follow":
            with self._planning:
                route = self._route(message)
            result["route_id"] = self._mailbox.submit(Request("follow", route), ticket)
            self._attached_route = result["route_id"] if message.stop_on_disconnect else None
        elif message.command != "status":
            self._mailbox.submit(Request(message.command), ticket)
        return result | {"status": self._mailbox.status()}

    def _route(self, message: _Message) -> Trajectory:
        if sum(getattr(message, key) is not None for key in _ROUTE_KEYS) != 1:
            raise InputError(f"follow needs exactly one of {', '.join(_ROUTE_KEYS)}")
        if message.text is not None:
            return Trajectory.from_text(message.text, self._limits, source=message.source, relative=message.relative)
        if message.relative:
            raise InputError("relative applies only to text: give other routes in the robot's frame")
        if message.name is not None:
            return Trajectory.named(message.name, self._limits)
        if message.timed is not None:
            return Trajectory.from_timed(message.timed, self._limits)
        return Trajectory.from_waypoints(message.waypoints or [], self._limits)


def failure(kind: str, message: str, reply: Status | None = None) -> bytes:
    return _line((reply or {}) | {"ok": False, "error": kind, "message": message})


def _parse(line: bytes) -> dict[str, Any]:
    try:
        content = json.loads(line)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise InputError('send one JSON object on each line, such as {"version": 1, "command": "status"}')
    return content


def _line(reply: Status) -> bytes:
    return json.dumps({"version": PROTOCOL_VERSION} | reply).encode() + b"\n"
