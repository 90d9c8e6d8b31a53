"""The socket's commands about the site, other than `go`."""

import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from runtime.core.arrays import Floats
from runtime.errors import InputError, Refused
from runtime.map.queries import Search
from runtime.mission.request import Request
from services.daemon.mailbox import Letter, Mailbox
from services.daemon.messages import Message, Reply
from services.daemon.site_desk import SiteDesk
from services.site.names import is_same, tidied
from services.taught.files import remove_route, rename_route

_EMPTY: Reply = {"routes": [], "places": [], "warnings": [], "drawing": {}}
_UNKNOWN: Reply = {"is_known": False, "place": None, "route": None, "nearest": None, "pose": None}


class SiteCommands:
    def __init__(self, desk: SiteDesk, mailbox: Mailbox, folder: Path, T_base_camera: Floats) -> None:
        self.desk = desk
        self._mailbox = mailbox
        self._folder = folder
        self._mount = T_base_camera
        self._naming = threading.Lock()

    def site(self, message: Message) -> Reply:
        overview = _EMPTY if self.desk.is_empty else self._call("overview", message.drawing)
        return {"site": overview | {"revision": self.desk.revision}}

    def where(self, _: Message) -> Reply:
        """If it is unsure, it looks at what is before it. It does not move."""
        if self.desk.is_empty:
            return {"where": _UNKNOWN}
        where = self._mailbox.newest and self._mailbox.newest.site_pose
        if where is None and (view := self._mailbox.still_view):
            where = getattr(self._call("answer", Search(view[1], self._mount, view[2].left))[0], "start", None)
        return {"where": self._call("locate", where)}

    def place(self, message: Message) -> Reply:
        name = tidied(message.name or "")
        errand = self._mailbox.status().get("errand")
        if message.replace and errand and errand["next"] and any(is_same(name, goal) for goal in errand["places"]):
            raise Refused(f"the robot is on an errand to {name!r}: stop it first")
        with self._naming:
            mark = self._mailbox.wait(self._mailbox.post(Letter(Request("place"))))
            place = self._call("name_place", name, mark, message.replace)
        self.desk.note_change()
        return {"place": place}

    def rename(self, message: Message) -> Reply:
        if self._is_place(message):
            self._call("rename_place", message.place, message.name or "")
        else:
            rename_route(self._folder, message.route or "", message.name or "")
        self.desk.note_change()
        return {}

    def remove(self, message: Message) -> Reply:
        if self._mailbox.status()["state"] in ("following", "holding"):
            raise Refused("the robot is driving, and may need it: stop it first")
        kept = None
        cut_off = list[str]()
        if self._is_place(message):
            self._call("remove_place", message.place)
        else:
            with suppress(InputError, Refused):  # a route can be removed even from a site that does not open
                cut_off = [] if self.desk.is_empty else self._call("cut_off_without", message.route)
            kept = str(remove_route(self._folder, message.route or ""))
        self.desk.note_change()
        return {"kept": kept, "cut_off": cut_off}

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            return self.desk.submit(method, *arguments).result()
        except CancelledError:
            raise Refused("the service is shutting down") from None

    @staticmethod
    def _is_place(message: Message) -> bool:
        if (message.place is None) == (message.route is None):
            raise InputError(f"{message.command} needs exactly one of place, route")
        return message.place is not None
