"""What one line from a client means, and the line that answers it. docs/interfaces.md is the reference."""

import json
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from runtime.errors import InputError, Refused
from runtime.loop import Request
from runtime.mirage.docking import Target, plan_docking
from runtime.settings import Settings
from runtime.trajectory.named import NAMED_ROUTES
from runtime.trajectory.trajectory import Trajectory
from services.client import PROTOCOL_VERSION
from services.config.setup import Setup
from services.daemon.mailbox import Mailbox, Status
from services.storage.files import check_writable
from services.storage.validation import check_version, validated
from services.taught.files import route_names, route_path, save_route
from services.taught.library import Library

_ROUTE_KEYS = ("name", "waypoints", "timed", "text")


class _Message(Settings):
    version: int
    command: Literal[
        "status", "view", "follow", "stop", "pause", "resume", "reset", "teach", "drive", "finish", "repeat", "dock"
    ]
    id: int | str | None = None
    name: str | None = None
    waypoints: list[Any] | None = None
    timed: list[Any] | None = None
    text: str | None = None
    source: str = "route"
    relative: bool = False
    stop_on_disconnect: bool = False
    replace: bool = False
    v: float = 0.0
    omega: float = 0.0


class Session:
    """One client's connection."""

    _planning = threading.Lock()  # one route at a time, however many clients there are

    def __init__(
        self, mailbox: Mailbox, setup: Setup, library: Library, target: Target, has_left: Callable[[], bool]
    ) -> None:
        self.has_left = has_left
        self._mailbox, self._limits, self._library = mailbox, setup.follower.limits, library
        self._mount, self._target = setup.T_base_camera, target
        self._lesson: Path | None = None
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
        except (Refused, OSError) as error:
            return failure("refused", str(error), reply)

    def end(self) -> None:
        if self._lesson:
            self._finish(self._mailbox.ticket())  # what was taught so far is kept
        if self._attached_route is not None:
            self._mailbox.submit(Request("stop"), self._mailbox.ticket(), self._attached_route)

    def _obey(self, message: _Message, ticket: int) -> Status:
        result: Status = {}
        if message.command == "view":
            result = {"camera": self._mailbox.viewfinder.picture(), "path": self._mailbox.path()}
            result |= {"named": list(NAMED_ROUTES), "taught": route_names(self._library.folder)}
        elif message.command == "teach":
            self._teach(message, ticket)
        elif message.command == "finish":
            result = self._finish(ticket)
        elif message.command == "drive":
            self._mailbox.submit(Request("drive", speeds=(message.v, message.omega)), ticket)
        elif message.command in ("follow", "repeat", "dock"):
            with self._planning:
                request = (
                    Request("follow", self._route(message)) if message.command == "follow" else self._join(message)
                )
            if message.stop_on_disconnect and self.has_left():
                raise Refused("the client left before the route could start")
            result["route_id"] = self._mailbox.submit(request, ticket)
            self._attached_route = result["route_id"] if message.stop_on_disconnect else None
        elif message.command != "status":
            self._mailbox.submit(Request(message.command), ticket)
        return result | {"status": self._mailbox.status()}

    def _teach(self, message: _Message, ticket: int) -> None:
        check_writable(path := route_path(self._library.folder, message.name or ""))
        if path.exists() and not message.replace:
            raise InputError(f"the route {path.stem!r} exists: choose another name, or give --replace")
        self._mailbox.submit(Request("teach"), ticket)
        self._lesson = path

    def _finish(self, ticket: int) -> Status:
        path, self._lesson, teacher = self._lesson, None, self._mailbox.teacher
        if not (path and teacher):
            raise Refused("this client is not teaching: send teach first")
        cut_short = teacher.ended
        self._mailbox.submit(Request("finish"), ticket)
        save_route(route := teacher.route(), path)
        return {
            "taught": {
                "file": str(path),
                "length": route.length,
                "landmarks": len(route.landmarks),
                "cut_short": cut_short,
            }
        }

    def _join(self, message: _Message) -> Request:
        finder = self._library.finder(message.name or "") if message.command == "repeat" else None
        if not (view := self._mailbox.still_view):
            raise Refused(
                f"the robot must stand ready, and it is {self._mailbox.status()['state']}: see trajservo status"
            )
        if finder:
            return Request("follow", *self._library.join(finder, *view))
        route, dock_goal = plan_docking(self._target, view[0], self._mount, view[1], self._limits)
        return Request("follow", route, dock_goal=dock_goal)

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
