"""The lesson in progress, from `teach` until it is safely on disk."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from runtime.errors import InputError, Refused
from runtime.map.route import TaughtRoute
from runtime.mapping.teacher import Teacher
from runtime.mission.request import Request
from services.daemon.intents import Intent
from services.daemon.mailbox import Caller, Letter, Mailbox
from services.daemon.messages import Reply
from services.storage.files import check_writable
from services.taught.files import route_path, spare_path, store_route

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Lesson:
    caller: Caller
    path: Path
    may_replace: bool
    teacher: Teacher
    route: TaughtRoute | None = None  # once the lesson has ended
    cut_short: str = ""
    problem: str = ""  # why it is not saved


class Lessons:
    """There is one at a time. One that could not be saved stays here, and any client may try again."""

    def __init__(self, folder: Path, mailbox: Mailbox) -> None:
        self.after_save: Callable[[], None] = lambda: None
        self._folder = folder
        self._mailbox = mailbox
        self._lesson: _Lesson | None = None
        self._lock = threading.Lock()

    @property
    def warnings(self) -> list[str]:
        return [lesson.problem] if (lesson := self._lesson) and lesson.problem else []

    @property
    def is_open(self) -> bool:
        return self._lesson is not None

    def is_taught_by(self, caller: Caller) -> bool:
        return bool((lesson := self._lesson) and lesson.caller is caller and not lesson.route)

    def begin(self, caller: Caller, name: str, may_replace: bool, intent: Intent) -> None:
        with self._lock:
            if self._lesson and self._lesson.route:
                self._save(self._lesson, self._lesson.route)
            path = self._checked_path(name, may_replace)
            teacher = self._mailbox.wait(self._mailbox.post(Letter(Request("teach"), intent)))
            self._lesson = _Lesson(caller, path, may_replace, teacher)

    def finish(self, caller: Caller, cut_short: str = "", name: str | None = None) -> Reply:
        """A lesson that was not saved may be given another `name`."""
        with self._lock:
            if not (lesson := self._lesson) or not (lesson.route or lesson.caller is caller):
                raise Refused("this client is not teaching, and no lesson is waiting to be saved: send teach first")
            if lesson.route and name and name != lesson.path.stem:
                lesson.path = self._checked_path(name, may_replace=False)
                lesson.may_replace = False
            if not lesson.route:
                self._mailbox.wait(self._mailbox.post(Letter(Request("finish"))))
            return self._save(lesson, self._end(lesson, cut_short))

    def abandon(self, caller: Caller) -> None:
        if self.is_taught_by(caller):
            with suppress(Refused):
                self.finish(caller, "the connection was lost")

    def close(self) -> None:
        """Once the loop has ended."""
        with self._lock, suppress(Refused):
            if lesson := self._lesson:
                lesson.teacher.close()
                self._save(lesson, self._end(lesson, "the service was stopped"))

    def _checked_path(self, name: str, may_replace: bool) -> Path:
        check_writable(path := route_path(self._folder, name))
        if path.exists() and not may_replace:
            raise InputError(f"the route {path.stem!r} exists: choose another name, or give --replace")
        return path

    def _end(self, lesson: _Lesson, cut_short: str) -> TaughtRoute:
        if lesson.route is None:
            try:
                lesson.route = lesson.teacher.route()
                lesson.cut_short = lesson.teacher.cut_short or cut_short
            except Refused:  # there is nothing in it
                self._lesson = None
                raise
        return lesson.route

    def _save(self, lesson: _Lesson, route: TaughtRoute) -> Reply:
        path = lesson.path
        try:
            if path.exists() and (lesson.cut_short or not lesson.may_replace):
                path = spare_path(path, "unfinished" if lesson.cut_short else "new")
            replaced = store_route(route, path)
        except (OSError, InputError) as error:
            lesson.problem = (
                f"the lesson {lesson.path.stem!r} is not saved ({getattr(error, 'strerror', None) or error}), "
                "and the service keeps it while it runs: free some space, then run trajservo teach NAME --retry"
            )
            log.error("%s", lesson.problem)
            raise Refused(lesson.problem) from error
        self._lesson = None
        with suppress(Refused):  # the service is shutting down, and the next start catches up
            self.after_save()
        log.info("saved %s%s", path, f", which is unfinished: {lesson.cut_short}" if lesson.cut_short else "")
        sizes = {"length": route.length, "landmarks": len(np.unique(np.concatenate(route.landmarks)["key"]))}
        return {"file": str(path), **sizes, "cut_short": lesson.cut_short, "replaced": replaced and str(replaced)}
