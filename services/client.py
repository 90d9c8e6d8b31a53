"""A small client of the service's control socket. It needs only the standard library."""

import json
import math
import socket
import struct
import time
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from hal.recordings.route_files import is_bag, route_text
from runtime.errors import InputError, Refused
from services.config.files import SYSTEM_SOCKET

__all__ = ["Client"]

PROTOCOL_VERSION = 1
MAX_LINE_BYTES = 2_000_000

_Status = dict[str, Any]
_Route = str | PathLike[str] | Iterable[Sequence[float]]


def route_fields(
    route: _Route, *, timed: bool = False, relative: bool = False, within: float | None = None, topic: str | None = None
) -> dict[str, object]:
    """What `follow` and `check` are sent."""
    fields: dict[str, object] = {"relative": relative} if within is None else {"relative": relative, "within": within}
    if not isinstance(route, str | PathLike):
        return fields | {"timed" if timed else "waypoints": [[float(value) for value in point] for point in route]}
    if isinstance(route, str) and route.isalpha() and not (Path(route).is_file() or is_bag(Path(route))):
        return fields | {"name": route}
    text, source = route_text(Path(route), MAX_LINE_BYTES, topic)
    return fields | {"text": text, "source": source}


class Client:
    """Each call gives the status that follows it. Raises `InputError` for a bad request, `Refused` for
    one that the robot's state does not allow, and `ConnectionError` if the service is not there."""

    def __init__(self, path: str | PathLike[str] = SYSTEM_SOCKET, timeout: float = 120.0) -> None:
        self.path = path
        self._socket = socket.socket(socket.AF_UNIX)
        # With Python's own timeout, connect would fail at once while other clients are queueing.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", math.ceil(timeout), 0))
        try:
            self._socket.connect(str(path))
        except OSError as error:
            self._socket.close()
            remedy = "join the group trajservo" if isinstance(error, PermissionError) else "start it with trajservo run"
            raise ConnectionError(f"no service answers on {path} ({error.strerror or error}): {remedy}") from error
        self._socket.settimeout(timeout)
        self._mission_id: int | None = None  # that it has started, and not yet waited for
        self._replies = self._socket.makefile("rb")

    def status(self) -> _Status:
        return self._status("status")

    def follow(
        self,
        route: _Route,
        *,
        timed: bool = False,
        relative: bool = False,
        within: float | None = None,
        detour: bool = False,
        stop_on_disconnect: bool = True,
    ) -> _Status:
        """Start a named route, a route file, or points (x, y[, yaw]); with `timed`, points (t, x, y[, yaw]).

        It replaces any route in progress, without a stop. `within` keeps the curve that many metres near the lines
        between the points. With `detour` it may leave the route to get round an obstacle.
        """
        fields = route_fields(route, timed=timed, relative=relative, within=within)
        return self._status("follow", **fields, detour=detour, stop_on_disconnect=stop_on_disconnect)

    def check(
        self, route: _Route, *, timed: bool = False, relative: bool = False, within: float | None = None
    ) -> dict[str, Any]:
        """The summary of what `follow` would drive, with its warnings. The robot does not move."""
        reply = self.request("check", **route_fields(route, timed=timed, relative=relative, within=within))
        return dict(reply["summary"])

    def repeat(self, name: str, *, detour: bool = False, stop_on_disconnect: bool = True) -> _Status:
        """Find the robot on a taught route, and start the rest of it."""
        return self._status("repeat", name=name, detour=detour, stop_on_disconnect=stop_on_disconnect)

    def go(self, *places: str, wait: float = 0.0, loops: int = 1, stop_on_disconnect: bool = True) -> _Status:
        """Start for these places in turn, with `wait` seconds at each. `loops=0` goes on until it is stopped."""
        return self._status("go", places=places, wait=wait, loops=loops, stop_on_disconnect=stop_on_disconnect)

    def place(self, name: str, *, replace: bool = False) -> dict[str, Any]:
        """Name the pose where the robot stands. Gives the place."""
        return dict(self.request("place", name=name, replace=replace)["place"])

    def where(self) -> dict[str, Any]:
        """Where on the site the robot is. It does not move."""
        return dict(self.request("where")["where"])

    def site(self) -> dict[str, Any]:
        """The site's `routes` and `places`."""
        return dict(self.request("site")["site"])

    def dock(self, *, stop_on_disconnect: bool = True) -> _Status:
        """Drive up to the target of robot.toml's [dock], which must be in view."""
        return self._status("dock", stop_on_disconnect=stop_on_disconnect)

    def wait(self, watch: Callable[[_Status], object] = lambda _: None) -> _Status:
        """Until this client's last mission has ended and the command is zero; without one, until the present has.

        If another mission has begun since, `state`, `reason`, `mission` and `errand` still tell of this client's.
        """
        mission_id = self._mission_id
        self._mission_id = None
        while True:
            reply = self.request("status") if mission_id is None else self.request("status", mission_id=mission_id)
            watch(status := reply["status"])
            own = reply.get("asked")
            if own and (status["mission"] or {}).get("id") != mission_id and own["mission"]["outcome"]:
                return dict(status | own | {"state": "arrived" if own["mission"]["outcome"] == "arrived" else "idle"})
            if status["state"] not in ("following", "holding") and not (status.get("v") or status.get("omega")):
                return dict(status)
            time.sleep(0.1)

    def stop(self) -> _Status:
        """End whatever moves the robot or is being planned."""
        return self._status("stop")

    def halt(self) -> _Status:
        """Stop, and refuse every motion until `reset`."""
        return self._status("halt")

    def pause(self) -> _Status:
        return self._status("pause")

    def resume(self) -> _Status:
        return self._status("resume")

    def reset(self) -> _Status:
        """Clear a latched fault. The robot stays where it is."""
        return self._status("reset")

    def announce(self) -> None:
        """Begin the next request's line. A stop or pause from now on counts as coming after that request."""
        try:
            self._socket.sendall(b" ")
        except OSError as error:
            raise ConnectionError("the service stopped answering: see journalctl -u trajservo") from error

    def request(self, command: str, **fields: object) -> dict[str, Any]:
        """Any command of the protocol. Gives the whole reply."""
        line = json.dumps({"version": PROTOCOL_VERSION, "command": command, **fields}).encode() + b"\n"
        if len(line) > MAX_LINE_BYTES:
            raise InputError(f"the route is over the socket's limit of {MAX_LINE_BYTES / 1e6:g} MB: thin it out")
        try:
            self._socket.sendall(line)
            reply: dict[str, Any] = json.loads(self._replies.readline())
        except (OSError, ValueError) as error:
            self.close()  # a late reply would be taken for the next one
            raise ConnectionError("the service stopped answering: see journalctl -u trajservo") from error
        if not reply["ok"]:
            raise (InputError if reply["error"] == "bad_request" else Refused)(reply["message"])
        self._mission_id = reply.get("mission_id", self._mission_id)
        return reply

    def close(self) -> None:
        self._replies.close()
        self._socket.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _status(self, command: str, **fields: object) -> _Status:
        status: _Status = self.request(command, **fields)["status"]
        return status
