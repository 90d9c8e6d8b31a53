"""An activity of many steps, written as a generator that is resumed once for each frame."""

import math
from collections import deque
from collections.abc import Generator
from dataclasses import replace
from typing import Any, TypeVar

from runtime.control.step import Step
from runtime.core.events import Event, event
from runtime.follower import Follower
from runtime.map.queries import Answer, Bypass, Content, Detour, Failure, Question
from runtime.mission.activity import Activity, Idle
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame

Result = TypeVar("Result")
Script = Generator[Event | None, None, Result]
"""It yields why the robot stands, or None to leave that to the follower."""

Outbox = deque[tuple[int, Question]]

_SHORT_WAIT = 3.0  # seconds in which a person usually walks on
_MOST_DETOURS = 6  # for one obstacle; each shows more of it
_IN_THE_WAY = ("obstacle", "unseen_detour")


class GiveUp(Exception):
    """The robot stays where it is, and nothing is latched."""


class Scripted:
    """While the script runs, the robot counts as driving, so that a stop ends it in any phase."""

    _step: Step

    def __init__(self, follower: Follower, outbox: Outbox, first_ticket: int, script: Script[None]) -> None:
        self._follower = follower
        self._outbox = outbox
        self._ticket = first_ticket
        self._script: Script[None] | None = script
        self._answer: tuple[Content, Trajectory | None] | None = None
        self._frame: StereoFrame | None = None
        self._is_paused = False
        self._now = math.nan
        self._dt = 0.0
        self.failure = ""

    def step(self, step: Step, frame: StereoFrame | None, now: float) -> Step:
        self._step = step
        self._frame = frame
        self._dt = now - self._now if now > self._now else 0.0
        self._now = now
        if self._script is None:
            return step
        try:
            reason = event("paused") if self._is_paused else next(self._script)
        except StopIteration:
            self._script = None
            return step if step.state == "fault" else replace(step, state="arrived")
        except GiveUp as failure:
            self.failure = str(failure)
            self.stop()
            return replace(step, state="idle", event=None, reason="")
        if self._follower.is_active and step.state in ("following", "holding") and not (reason and step.event):
            return step
        reason = reason or event("planning")
        # With an event the supervisor would cut the wheels, so the follower brakes first.
        is_rolling = bool(step.v or step.omega) and reason.name != "paused" and not step.event
        return replace(step, state="holding", event=None if is_rolling else reason, reason=reason.message)

    def take(self, answer: Answer, route: Trajectory | None) -> None:
        if answer.ticket == self._ticket:
            self._answer = answer.content, route

    def pause(self) -> None:
        self._is_paused = True
        self._follower.pause()

    def resume(self) -> None:
        self._is_paused = False
        self._follower.resume()

    def stop(self) -> None:
        self._script = None
        self._follower.stop()

    def after_rest(self) -> Activity:
        return Idle()

    def _post(self, question: Question) -> None:
        self._ticket = self._ticket + 1
        self._answer = None
        self._outbox.append((self._ticket, question))

    def _ask(self, question: Question) -> Script[tuple[Any, Trajectory | None]]:
        self._post(question)
        while self._answer is None:
            yield None
        return self._answer

    @property
    def _is_in_the_way(self) -> bool:
        return bool(self._step.event and self._step.event.name in _IN_THE_WAY)

    def _wait_for_the_way(self, seconds: float) -> Script[bool]:
        """Gives whether it is still blocked after so long."""
        while self._is_in_the_way and seconds > 0:
            seconds -= self._dt
            yield None
        return self._is_in_the_way

    def _get_past(self) -> Script[str]:
        """For a follower that something holds up. Gives why it cannot, or nothing once it is back on its route."""
        follower = self._follower
        for attempt in range(_MOST_DETOURS):
            if not (yield from self._wait_for_the_way(_SHORT_WAIT / (2 if attempt else 1))):
                yield from self._finish_detour()
                if not self._is_in_the_way:
                    return ""
                continue
            content, route = yield from self._ask(Detour(follower.rest_of_route(), self._step.pose, *follower.floor()))
            if isinstance(content, Failure) and self._is_in_the_way:
                return content.reason
            if isinstance(content, Bypass) and route and self._is_in_the_way:
                follower.reroute(route, wary_until=content.rejoins_at)
                yield None
            yield from self._finish_detour()
            if not self._is_in_the_way:
                return ""
        return "each way round it was blocked too"

    def _finish_detour(self) -> Script[None]:
        while self._follower.is_wary and not self._step.event:
            yield None

    def _hold(self, cause: str) -> Script[None]:
        while self._is_in_the_way:
            yield event("blocked", cause=cause)


class Bypassing(Scripted):
    """Following a route that it may leave, to get round an obstacle."""

    def __init__(self, follower: Follower, outbox: Outbox, first_ticket: int) -> None:
        super().__init__(follower, outbox, first_ticket, self._follow())

    def _follow(self) -> Script[None]:
        while self._follower.is_active:
            if self._is_in_the_way and (cause := (yield from self._get_past())):
                yield from self._hold(cause)
            else:
                yield None
