"""What the page asks for, as requests to the service."""

import base64
import binascii
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from runtime.core.text import decode_text
from runtime.errors import InputError
from services.client import Client
from services.dashboard.teaching import LESSON_TIMEOUT, Lesson

if TYPE_CHECKING:
    from runtime.control.settings import FollowerSettings

PAGE_TIMEOUT = 3.0
CLICKED_WITHIN = 0.1  # m: whoever clicks round the furniture means the lines between the clicks

# Someone who presses Stop is watching the robot, so no other client may overrule them.
_PLAIN = {"stop": "halt", "halt": "halt", "pause": "pause", "resume": "resume", "reset": "reset"}


class Bridge:
    """A route that the page starts lasts only while some page is watching, since that page holds its Stop button."""

    def __init__(self, socket: Path, floor_map: Path | None, settings: "FollowerSettings | None") -> None:
        self.socket, self._map, self._settings = socket, floor_map, settings
        self._lesson = Lesson(socket)
        self._viewer: Client | None = None
        self._driver: Client | None = None
        self._viewing, self._seen_at = threading.Lock(), time.monotonic()
        self.map_picture = self._draw_map(floor_map) if floor_map else None

    def view(self) -> dict[str, Any]:
        self._seen_at = time.monotonic()
        with self._viewing:
            try:
                self._viewer = self._viewer or Client(self.socket, timeout=2)
                return self._viewer.request("view") | {"beat": time.monotonic()}
            except ConnectionError:
                self._viewer = None
                raise

    def site(self) -> dict[str, Any]:
        with Client(self.socket) as client:
            return dict(client.request("site", drawing=True)["site"])

    def command(self, asked: dict[str, Any]) -> dict[str, Any]:
        """Each on a connection of its own, so that a stop waits for nothing."""
        if isinstance(command := asked.get("command"), str) and command in _PLAIN:
            with Client(self.socket, timeout=5) as client:
                return client.request(_PLAIN[command])
        if command in ("teach", "drive", "finish"):
            lesson = self._lesson
            return (
                lesson.drive(asked)
                if command == "drive"
                else lesson.finish()
                if command == "finish"
                else lesson.begin(asked.get("name"))
            )
        if command == "place":
            with Client(self.socket) as client:
                return client.request("place", name=asked.get("name"))
        if command == "check":
            with Client(self.socket) as client:
                return client.request("check", **self._route(asked | {"command": "follow"})[1])
        client = Client(self.socket)
        try:
            client.announce()
            command, fields = self._route(asked)
            reply = client.request(command, **fields, stop_on_disconnect=True)
        except BaseException:
            client.close()
            raise
        self._let_go(client)
        return reply

    def check_page(self) -> None:
        if time.monotonic() - self._seen_at > PAGE_TIMEOUT:
            self._let_go(None)
        if time.monotonic() - self._seen_at > LESSON_TIMEOUT:
            self._lesson.drop()

    def _let_go(self, successor: Client | None) -> None:
        before, self._driver = self._driver, successor
        with suppress(OSError):
            if before:
                before.close()

    def _route(self, asked: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        command = asked.get("command")
        if command == "go":
            return command, {"places": asked.get("places")}
        if command == "repeat" or (command == "follow" and asked.keys() & {"name", "waypoints"}):
            given: dict[str, Any] = {key: asked[key] for key in ("name", "waypoints", "within") if key in asked}
            return command, {"within": CLICKED_WITHIN} | given if "waypoints" in given else given
        if command == "follow" and isinstance(asked.get("file"), str):
            source = str(asked.get("source"))[:100]
            try:
                return command, {
                    "text": decode_text(base64.b64decode(asked["file"], validate=True), source),
                    "source": source,
                    "relative": asked.get("relative", False),
                    "within": asked.get("within"),
                }
            except binascii.Error as error:
                raise InputError("the file did not arrive whole: send it again") from error
        if command == "goal" and self._map and self._settings:
            from services.routes.journeys import plan_journey

            journey = plan_journey(self._map, str(asked.get("start")), str(asked.get("goal")), self._settings)
            return "follow", {"waypoints": journey.plan.waypoints}
        raise InputError(f"the page cannot ask for {str(command)[:30]!r} like this: reload it")

    @staticmethod
    def _draw_map(path: Path) -> dict[str, Any]:
        import cv2
        import numpy as np

        from hal.floor_maps import load_floor_map

        floor, warnings = load_floor_map(path)
        shades = np.where(floor.free, 255, np.where(floor.occupied, 30, 205)).astype(np.uint8)
        png = base64.b64encode(cv2.imencode(".png", shades)[1].tobytes()).decode()
        return {"png": png, "resolution": floor.resolution, "origin": floor.origin, "warnings": warnings}
