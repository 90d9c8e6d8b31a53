"""What one line from a client says, and the line that answers it. docs/interfaces.md is the reference."""

import json
from typing import Any, Literal, NamedTuple

from pydantic import Field

from runtime.core.settings import Settings
from runtime.errors import InputError
from services.client import PROTOCOL_VERSION
from services.storage.validation import check_version, validated

Reply = dict[str, Any]
Command = Literal[
    "status",
    "view",
    "check",
    "follow",
    "stop",
    "halt",
    "pause",
    "resume",
    "reset",
    "teach",
    "drive",
    "finish",
    "repeat",
    "dock",
    "go",
    "where",
    "place",
    "site",
    "rename",
    "remove",
]
PLANNED = ("check", "follow")
STOPS = ("stop", "halt", "pause")
MAX_GOALS = 100  # places in one errand


class Message(Settings):
    version: int
    command: Command
    id: int | str | None = None
    name: str | None = None
    waypoints: list[Any] | None = None
    timed: list[Any] | None = None
    text: str | None = None
    source: str = "route"
    relative: bool = False
    within: float | None = None
    stop_on_disconnect: bool = False
    replace: bool = False
    unfinished: bool = False
    v: float = 0.0
    omega: float = 0.0
    detour: bool = False
    places: list[str] = Field(default=[], max_length=MAX_GOALS)
    wait: float = Field(default=0.0, ge=0, le=86_400)
    loops: int = Field(default=1, ge=0)
    place: str | None = None
    route: str | None = None
    drawing: bool = False
    mission_id: int | None = None


class Parsed(NamedTuple):
    echo: Reply  # the id, which even a failure gives back
    message: Message | InputError


def parse(line: bytes) -> Parsed:
    try:
        content = json.loads(line)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        return Parsed({}, InputError('send one JSON object on each line, such as {"version": 1, "command": "status"}'))
    echo = {"id": content["id"]} if isinstance(content.get("id"), int | str) else {}
    try:
        check_version(content.get("version"), PROTOCOL_VERSION, "the request")
        return Parsed(echo, validated(Message, content))
    except InputError as error:
        return Parsed(echo, error)


def success(reply: Reply, echo: Reply) -> bytes:
    return _line(echo | {"ok": True} | reply)


def failure(error: Exception, echo: Reply) -> bytes:
    kind = "bad_request" if isinstance(error, InputError) else "refused"
    return _line(echo | {"ok": False, "error": kind, "message": str(error)})


def _line(reply: Reply) -> bytes:
    return json.dumps({"version": PROTOCOL_VERSION} | reply).encode() + b"\n"
