"""One client's requests. Each is noted as it arrives, a stop acts then and there, and the answers keep their order."""

import itertools
import logging
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from runtime.errors import InputError, Refused
from runtime.mission.errand import Errand
from runtime.mission.request import Request
from runtime.trajectory.named import NAMED_ROUTES
from runtime.trajectory.trajectory import Trajectory
from services.daemon.intents import Intent
from services.daemon.lessons import Lessons
from services.daemon.mailbox import Caller, Letter, Mailbox, overtaken
from services.daemon.messages import PLANNED, STOPS, Message, Parsed, Reply, failure, parse, success
from services.daemon.planner import Planner
from services.daemon.site_commands import SiteCommands
from services.robot.worker import Worker
from services.taught.files import route_names

_LONGEST_OWN_LINE = 4096  # bytes that the service parses itself, in some 50 microseconds

Result = TypeVar("Result")

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Call:
    line: bytes
    intent: Intent
    parsed: Parsed | None = None  # a long line is left to the worker
    posted: Letter | None = None  # a stop, which is on its way already
    route: Trajectory | None = None
    description: Reply = field(default_factory=dict)  # of the route


class Session:
    _numbers = itertools.count(1)

    def __init__(
        self, mailbox: Mailbox, worker: Worker[Planner], lessons: Lessons, site: SiteCommands, routes: Path
    ) -> None:
        self._site = site
        self._mailbox = mailbox
        self._worker = worker
        self._lessons = lessons
        self._routes = routes
        self._caller = Caller(next(self._numbers))
        self._handlers: dict[str, Callable[[Message, Call], Reply]] = {
            "status": self._status,
            "view": self._view,
            "check": lambda *_: {},
            "follow": lambda message, call: self._start(
                message, call, Request("follow", call.route, may_detour=message.detour)
            ),
            "repeat": self._join,
            "dock": self._join,
            "teach": self._teach,
            "drive": self._drive,
            "finish": self._finish,
            "go": self._go,
            "where": lambda message, _: site.where(message),
            "place": lambda message, _: site.place(message),
            "site": lambda message, _: site.site(message),
            "rename": lambda message, _: site.rename(message),
            "remove": lambda message, _: site.remove(message),
        }

    def expect(self) -> Intent:
        """At a line's first byte."""
        return self._mailbox.intents.open()

    def drop(self, intent: Intent) -> None:
        self._mailbox.intents.close(intent)

    def hear(self, line: bytes, intent: Intent) -> Call:
        """Never waits."""
        call = Call(line, intent)
        line = line.strip()
        if len(line) <= _LONGEST_OWN_LINE:
            call.parsed = parse(line)
            message = call.parsed.message
            intent.command = message.command if isinstance(message, Message) else "unreadable"
            if isinstance(message, Message) and message.command in STOPS:
                call.posted = self._mailbox.post(Letter(Request(message.command), intent))  # type: ignore[arg-type]
        return call

    def answer(self, call: Call) -> bytes:
        try:
            if call.parsed is None or call.intent.command in PLANNED:
                reading = self._worker.submit(Planner.read, call.line)
                # Until a long line has been read, its id is not known, so its answer cannot leave early.
                call.parsed, call.route, call.description = self._await(
                    reading, call.intent if call.parsed else Intent()
                )
            echo, message = call.parsed
            if isinstance(message, InputError):
                raise message
            call.intent.command = message.command
            reply = self._handlers.get(message.command, self._pass_on)(message, call)
            return success(reply | call.description | {"status": self._mailbox.status()}, echo)
        except (InputError, Refused, OSError) as error:
            return failure(error, call.parsed.echo if call.parsed else {})
        finally:
            self.drop(call.intent)

    def leave(self) -> None:
        """Never waits. It ends a motion that is tied to this client."""
        self._caller.has_left = True
        self._mailbox.post(Letter(Request("stop"), tether=self._caller, is_farewell=True))

    def end(self) -> None:
        """After the last answer."""
        self._lessons.abandon(self._caller)

    def _await(self, job: Future[Result], intent: Intent) -> Result:
        either: list[Future[Any]] = [job, intent.abandoned]
        if job not in wait(either, return_when=FIRST_COMPLETED).done:
            job.cancel()
            raise overtaken(intent)
        try:
            return job.result()
        except CancelledError:
            raise Refused("the service is shutting down") from None

    def _status(self, message: Message, _: Call) -> Reply:
        return {} if message.mission_id is None else {"asked": self._mailbox.mission(message.mission_id)}

    def _send(self, letter: Letter) -> Any:
        return self._mailbox.wait(self._mailbox.post(letter))

    def _pass_on(self, message: Message, call: Call) -> Reply:
        request = Request(message.command)  # type: ignore[arg-type]
        self._mailbox.wait(call.posted or self._mailbox.post(Letter(request, call.intent)))
        return {}

    def _view(self, *_: object) -> Reply:
        pictures = {"camera": self._mailbox.viewfinder.picture(), "path": self._mailbox.path()}
        return pictures | {
            "named": list(NAMED_ROUTES),
            "taught": route_names(self._routes),
            "revision": self._site.desk.revision,
        }

    def _start(self, message: Message, call: Call, request: Request, standstill: int | None = None) -> Reply:
        tether = self._caller if message.stop_on_disconnect else None
        mission_id = self._send(Letter(request, call.intent, tether, standstill))
        return {"route_id": mission_id, "mission_id": mission_id}

    def _join(self, message: Message, call: Call) -> Reply:
        name = message.name or ""
        is_repeat = message.command == "repeat"
        if is_repeat:
            self._await(self._worker.submit(Planner.index, name), call.intent)
        if not (view := self._mailbox.still_view):
            state = self._mailbox.status()["state"]
            raise Refused(f"the robot must stand ready, and it is {state}: see trajservo status")
        standstill, rig, frame = view
        if is_repeat:
            request = Request(
                "follow", *self._await(self._worker.submit(Planner.repeat, name, rig, frame), call.intent)
            )
        else:
            route, goal = self._await(self._worker.submit(Planner.dock, rig, frame), call.intent)
            request = Request("follow", route, dock_goal=goal)
        return self._start(message, call, request._replace(may_detour=message.detour and is_repeat), standstill)

    def _go(self, message: Message, call: Call) -> Reply:
        if not message.places:
            raise InputError('go needs places, such as ["kitchen"]')
        goals, names = zip(*self._await(self._site.desk.submit("resolve", message.places), call.intent), strict=True)
        if message.loops != 1 and len(set(goals)) < 2:
            raise InputError("a loop needs two places or more: add one")
        start = self._mailbox.newest and self._mailbox.newest.site_pose
        try:
            self._await(self._site.desk.submit("check_errand", goals, message.loops != 1, start), call.intent)
        except Refused as refusal:
            log.warning("go %s refused: %s", ", ".join(map(repr, names)), refusal)
            raise
        return self._start(message, call, Request("go", errand=Errand(goals, names, message.wait, message.loops)))

    def _teach(self, message: Message, call: Call) -> Reply:
        self._lessons.begin(self._caller, message.name or "", message.replace, call.intent)
        return {}

    def _drive(self, message: Message, call: Call) -> Reply:
        request = Request("drive", speeds=(message.v, message.omega), client=self._caller.number)
        self._send(Letter(request, call.intent, self._caller if self._lessons.is_taught_by(self._caller) else None))
        return {}

    def _finish(self, message: Message, _: Call) -> Reply:
        return {"taught": self._lessons.finish(self._caller, "it was interrupted" * message.unfinished, message.name)}
