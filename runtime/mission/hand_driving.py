"""Driving by hand, with a dead-man rule."""

import math
from dataclasses import replace

from runtime.control.limiter import Limiter, clip
from runtime.control.step import Step
from runtime.core.events import event
from runtime.core.limits import Limits
from runtime.errors import Refused
from runtime.mission.activity import Activity, Idle, no_route
from runtime.values import StereoFrame

DEAD_MAN_TIME = 0.6  # just over a keyboard's delay before it repeats a held key

_MAX_SPEED = 0.3
_MAX_TURN_RATE = 0.8
_LONGEST_TICK = 0.1  # a loop that stalls hears no keys, which is not the same as their being let go


class HandDriving:
    def __init__(self, limits: Limits) -> None:
        self._limiter = Limiter(limits)
        self._wanted = 0.0, 0.0
        self._age = math.inf
        self._now = math.nan

    def ask(self, v: float, omega: float) -> None:
        self._wanted = clip(v, _MAX_SPEED), clip(omega, _MAX_TURN_RATE)
        self._age = 0.0

    def step(self, step: Step, frame: StereoFrame | None, now: float) -> Step:
        """An idle follower's step, with the operator's command in it."""
        dt = now - self._now if now > self._now else 0.0
        self._now = now
        self._age += dt
        if step.tracks and step.tracks.lost:
            self._limiter.v = self._limiter.omega = 0.0
            self.stop()
            lost = event("vision_lost", cause=step.tracks.reason)
            return replace(step, v=0.0, omega=0.0, state="idle", event=lost, reason=lost.message)
        if is_held := self._age <= DEAD_MAN_TIME:
            self._limiter.approach(*self._wanted, dt)
        else:
            self._limiter.brake(dt)
        return replace(step, v=self._limiter.v, omega=self._limiter.omega, state="following" if is_held else "idle")

    def pause(self) -> None:
        self.stop()

    def resume(self) -> None:
        raise no_route("resume")

    def stop(self) -> None:
        self._age = math.inf

    def after_rest(self) -> Activity:
        return Idle()


class HeldKeys:
    """After a stop, nobody drives by hand until every held key has been let go: by a zero, or by silence."""

    def __init__(self) -> None:
        self._ages: dict[int, float] = {}  # of each client's last request to move
        self._is_locked = False
        self._now = math.nan

    def note(self, client: int, speeds: tuple[float, float]) -> None:
        """Raises `Refused` for a key that is locked out."""
        if not any(speeds):
            self._ages.pop(client, None)
            self._is_locked = self._is_locked and bool(self._ages)
            return
        self._ages[client] = 0.0
        if self._is_locked:
            raise Refused("the robot was stopped while a key was held: let go of it, then drive again")

    def lock(self) -> None:
        self._is_locked = bool(self._ages)

    def advance(self, now: float) -> None:
        dt = min(now - self._now, _LONGEST_TICK) if now > self._now else 0.0
        self._now = now
        if self._ages:
            self._ages = {client: age + dt for client, age in self._ages.items() if age + dt <= DEAD_MAN_TIME}
            self._is_locked = self._is_locked and bool(self._ages)
