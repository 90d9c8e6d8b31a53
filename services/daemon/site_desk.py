"""Carries questions to the site's own worker process, and the answers back to the loop."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from runtime.control.settings import FollowerSettings
from runtime.core.limits import Limits
from runtime.errors import InputError, Refused
from runtime.map.queries import Answer, Detour, Failure, Learn, Question, Search, SearchResult
from runtime.mission.request import Request
from services.daemon.mailbox import Letter, Mailbox
from services.robot.worker import Worker

_SLICE = 5.0  # seconds of catching up in one job
_LAST_WORDS = 3.0  # seconds for which a stopping service waits to save its last looks

log = logging.getLogger(__name__)


class SiteHost:
    """The worker's side. The loop's process never imports the site itself."""

    def __init__(self, folder: Path, limits: Limits, radius: float, corridor: float) -> None:
        self._settings = folder, limits, radius, corridor
        self._site: Any = None

    def call(self, method: str, *arguments: object) -> Any:
        from services.site.site import Site

        site = self._site = self._site or Site(*self._settings)
        return getattr(site, method)(*arguments)


class SiteDesk:
    """One job at a time, each on a site that has caught up with its folder. The process starts with the first."""

    def __init__(self, folder: Path, settings: FollowerSettings, mailbox: Mailbox) -> None:
        self._folder = folder
        self._mailbox = mailbox
        self.worker = Worker(SiteHost(folder, settings.limits, settings.robot_radius, settings.corridor))
        self._jobs = ThreadPoolExecutor(1, "site")
        self._saving: Future[Any] | None = None
        self._jobs.submit(int)  # its thread must start before the loop is pinned to one processor
        self.revision = 0  # it changes with the site's picture
        self.warnings: list[str] = []

    def submit(self, method: str, *arguments: object) -> Future[Any]:
        """A method of `Site`."""
        return self._submit(self._call, method, *arguments)

    def note_change(self) -> None:
        """Of the folder or the places."""
        self.revision += 1
        self.submit("catch_up")

    def ask(self, ticket: int, question: Question) -> None:
        """On the loop's thread. It never waits."""
        with suppress(Refused):
            job = self._submit(self._answer, ticket, question)
            self._saving = job if isinstance(question, Learn) else self._saving

    def close(self) -> None:
        with suppress(Exception):
            if self._saving:
                self._saving.result(_LAST_WORDS)
        self._jobs.shutdown(wait=False, cancel_futures=True)
        self.worker.close()

    @property
    def is_empty(self) -> bool:
        return not any(self._folder.glob("*.npz")) and not (self._folder / "site.db").exists()

    def _submit(self, job: Callable[..., Any], *arguments: object) -> Future[Any]:
        try:
            return self._jobs.submit(job, *arguments)
        except RuntimeError as error:
            raise Refused("the service is shutting down") from error

    def _call(self, method: str, *arguments: object) -> Any:
        while not self.worker.submit(SiteHost.call, "catch_up", _SLICE).result():
            pass
        return self.worker.submit(SiteHost.call, method, *arguments).result()

    def _answer(self, ticket: int, question: Question) -> None:
        reply: Any
        try:
            if isinstance(question, Search) and self.is_empty:
                reply = SearchResult(None, ()), None
            elif isinstance(question, Learn) and self.is_empty:
                reply = None
            elif isinstance(question, Detour):
                reply = self.worker.submit(SiteHost.call, "answer", question).result()
            else:
                reply = self._call("answer", question)
            self.warnings = [] if isinstance(question, Learn) else self.warnings
        except (InputError, Refused, OSError) as error:
            reply = None if isinstance(question, Learn) else (Failure(str(error)), None)
            self.warnings = [f"what this drive has learned is not kept: {error}"] if reply is None else self.warnings
            log.warning("%s", error)
        if reply:
            self._mailbox.post(Letter(Request("answer", reply[1], answer=Answer(ticket, reply[0]))))
