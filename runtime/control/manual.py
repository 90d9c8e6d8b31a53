"""Driving by hand, with a dead-man rule."""

import math
from dataclasses import replace

from runtime.control.limiter import Limiter, clip
from runtime.events import event
from runtime.limits import Limits
from runtime.step import Step

DEAD_MAN_TIME = 0.6  # just over a keyboard's delay before it repeats a held key
_MAX_SPEED, _MAX_TURN_RATE = 0.3, 0.8


class ManualDrive:
    def __init__(self, limits: Limits) -> None:
        self._limiter, self._wanted = Limiter(limits), (0.0, 0.0)
        self._age, self._now = math.inf, math.nan

    def ask(self, v: float, omega: float) -> None:
        self._wanted, self._age = (clip(v, _MAX_SPEED), clip(omega, _MAX_TURN_RATE)), 0.0

    def release(self) -> None:
        self._age = math.inf

    def steer(self, step: Step, now: float) -> Step:
        """An idle follower's step, with the operator's command in it."""
        dt, self._now = now - self._now if now > self._now else 0.0, now
        self._age += dt
        if step.tracks and step.tracks.lost:
            self._limiter.v = self._limiter.omega = 0.0
            self.release()
            lost = event("vision_lost", cause=step.tracks.reason)
            return replace(step, v=0.0, omega=0.0, state="idle", event=lost, reason=lost.message)
        if is_held := self._age <= DEAD_MAN_TIME:
            self._limiter.approach(*self._wanted, dt)
        else:
            self._limiter.brake(dt)
        return replace(step, v=self._limiter.v, omega=self._limiter.omega, state="following" if is_held else "idle")
