"""Requests on their way from the clients' threads to the loop, and the answers on their way back."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, TimeoutError
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from runtime.dispatch import Result
from runtime.errors import DeviceError, InputError, Refused
from runtime.loop import Loop, Tick
from runtime.mission.request import Request
from runtime.trajectory.trajectory import STANDING, Trajectory
from runtime.values import StereoFrame, StereoRig
from services.daemon.intents import Intent, Intents
from services.daemon.messages import STOPS
from services.daemon.status import Status, StatusBoard
from services.daemon.view import Viewfinder

_REPLY_TIME = 3.0
_LONGEST_SILENCE = 1.0  # seconds; the most that safety.max_base_silence allows


@dataclass(eq=False)
class Caller:
    number: int
    has_left: bool = False


@dataclass(eq=False)
class Letter:
    request: Request
    intent: Intent = field(default_factory=Intent)
    tether: Caller | None = None  # the motion ends when this client leaves
    standstill: int | None = None  # it was planned from a view of this standstill
    is_farewell: bool = False  # of the tether; it counts only while the motion is theirs
    answer: Future[Any] = field(default_factory=Future)  # what the loop has made of it


class Mailbox:
    """Letters are delivered in the order of posting."""

    def __init__(self) -> None:
        self.intents = Intents()
        self.viewfinder = Viewfinder()
        self._board = StatusBoard()
        self.path = self._board.path
        self.mission = self._board.mission
        self.newest: Tick | None = None
        self.still_view: tuple[int, StereoRig, StereoFrame] | None = None  # the newest, while the robot stands ready
        self.is_lock_step: Callable[[], bool] = lambda: False  # then the next tick may be any time away
        self._waiting: deque[Letter] = deque()
        self._accepted: list[tuple[Letter, Result]] = []
        self._route: Trajectory | None = None
        self._route_id = self._standstill = 0
        self._tether: Caller | None = None
        self._zero_sent_at = -math.inf
        self._may_roll = False
        self._lock = threading.Lock()
        self._is_away = False
        self._is_closed = False

    def status(self) -> Status:
        return self._board.status() | {"planning": any(intent.command for intent in self.intents.routes())}

    def post(self, letter: Letter) -> Letter:
        """Without waiting."""
        with self._lock:
            if letter.request.action in STOPS and not letter.is_farewell:
                self.intents.close(letter.intent)
                letter.intent.is_paused = bool(self.intents.routes())
                self.intents.beat(letter.request.action)
            if self._is_closed:
                letter.answer.set_exception(Refused("the service is shutting down"))
            else:
                self._waiting.append(letter)
                self._answer_while_away(letter)
        return letter

    def wait(self, letter: Letter) -> Any:
        try:
            return letter.answer.result(None if self.is_lock_step() else _REPLY_TIME)
        except TimeoutError:
            if letter.request.action in STOPS:
                raise Refused("the loop does not answer, so the robot may still move: use the emergency stop") from None
            if letter.request.action != "finish" and letter.answer.cancel():
                raise Refused("the service is busy starting or opening a device: try again") from None
            return letter.answer.result()

    @contextmanager
    def away(self) -> Iterator[None]:
        """For slow work while the robot stands. A stop is then true at once, since it is delivered before any tick."""
        with self._lock:
            self._is_away = not self._may_roll
            for letter in self._waiting:
                self._answer_while_away(letter)
        try:
            yield
        finally:
            with self._lock:
                self._is_away = False

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            letters = [*self._waiting, *(letter for letter, _ in self._accepted)]
            self._waiting.clear()
        for letter in letters:
            if not letter.answer.done():
                letter.answer.set_exception(Refused("the service is shutting down"))

    def deliver(self, loop: Loop) -> None:
        for _ in range(len(self._waiting)):
            with self._lock:
                letter = self._waiting.popleft()
                is_answered = letter.answer.done()
            if letter.answer.cancelled() or not (is_answered or letter.answer.set_running_or_notify_cancel()):
                continue
            try:
                result = self._apply(letter, loop)
            except (Refused, InputError, DeviceError) as error:
                letter.answer.set_exception(error)
            else:
                self._accepted += [] if is_answered else [(letter, result)]
            self.intents.close(letter.intent)

    def publish(self, tick: Tick, rig: StereoRig | None, warnings: list[str], log: object) -> None:
        self._tether = self._tether if tick.is_driving else None
        if tick.is_driving or tick.event:
            self.still_view = None
            self._standstill += 1
        elif rig and tick.inputs.frame:
            self.still_view = self._standstill, rig, tick.inputs.frame
        self._route = tick.route or self._route
        self.newest = tick
        self.viewfinder.offer(tick)
        self._board.post(tick, self._route, self._route_id, warnings, log)
        self._watch_wheels(tick)
        accepted = self._accepted
        self._accepted = []
        for letter, result in accepted:
            # A later route may have set the robot off again; a zero was sent in between.
            if not (letter.request.action in ("stop", "halt") and self._may_roll and not tick.is_driving):
                letter.answer.set_result(result)
            elif tick.inputs.base_failure or not tick.inputs.reading or _is_silent(tick):
                unheard = "the base does not answer, so it may not have heard the stop: use the emergency stop"
                letter.answer.set_exception(Refused(unheard))
            else:
                self._accepted.append((letter, result))

    def _answer_while_away(self, letter: Letter) -> None:
        if self._is_away and letter.request.action in ("stop", "halt") and not letter.answer.done():
            letter.answer.set_result(None)

    def _apply(self, letter: Letter, loop: Loop) -> Result:
        request = letter.request
        intent = letter.intent
        if letter.is_farewell and letter.tether is not self._tether:
            return None
        if intent.cancelled_by:
            if request.action == "drive":
                loop.dispatcher.lock_out(request)
            raise overtaken(intent)
        if letter.tether and letter.tether.has_left and not letter.is_farewell:
            raise Refused("the client left before the robot could start")
        if letter.standstill not in (None, self._standstill):
            raise Refused("the robot moved, or lost a device, while the route was being planned: send it again")
        planned = self.intents.routes() if request.action == "resume" else []
        result = None
        try:
            result = loop.apply(request)
        except Refused:
            # A route that is being planned can be paused and resumed too.
            if not (planned or (request.action == "pause" and intent.is_paused)):
                raise
        for route in planned:
            route.is_paused = False
        if request.action in ("follow", "go", "drive"):
            self._tether = letter.tether
        if isinstance(result, int):
            self._route = request.route or STANDING
            self._route_id = result
            if intent.is_paused:
                loop.apply(Request("pause"))
        return result

    def _watch_wheels(self, tick: Tick) -> None:
        """A base is known to have its zero once it has been heard from after that was sent."""
        reading = tick.inputs.reading
        if tick.v or tick.omega:
            self._zero_sent_at = math.inf
            self._may_roll = True
        elif tick.inputs.base_failure:
            self._zero_sent_at = math.inf
        elif reading and reading.odometry.t >= self._zero_sent_at:
            self._may_roll = False
        else:
            self._zero_sent_at = min(self._zero_sent_at, tick.sent_at)


def overtaken(intent: Intent) -> Refused:
    return Refused(f"a {intent.cancelled_by} came after this request: send it again")


def _is_silent(tick: Tick) -> bool:
    return not (tick.inputs.reading and tick.inputs.now - tick.inputs.reading.odometry.t < _LONGEST_SILENCE)
