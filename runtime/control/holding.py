"""When to hold, go on or give up. A pure state machine.

idle --start--> following <--> holding
                following --> arrived;  either --> fault;  any --stop--> idle
"""

from typing import NamedTuple

from runtime.control.step import State
from runtime.core.events import Event, event

_FRAMES_TO_RESUME = 3  # with a pose, in a row; a single one may be luck


class Conditions(NamedTuple):
    dt: float
    blindness: Event | None = None  # why this step has no measured pose
    may_bridge: bool = False  # the wheels can stand in for a moment
    had_gap: bool = False  # so long without a step that the route's clock is out of date
    obstacle: Event | None = None
    frozen: Event | None = None
    failure: Event | None = None


class Holding:
    def __init__(self, bridge_time: float, max_hold_time: float) -> None:
        self._bridge_time = bridge_time
        self._max_hold_time = max_hold_time
        self.state: State = "idle"
        self.event: Event | None = None
        self.is_paused = False
        self.blind_time = self._held_time = 0.0
        self._located_frames = 0
        self.has_taken_over = False  # from a route that was being followed

    @property
    def is_active(self) -> bool:
        return self.state in ("following", "holding")

    @property
    def is_located(self) -> bool:
        return self._located_frames > 0

    def start(self, must_confirm: bool) -> None:
        """With `must_confirm`, it holds until the pose has been measured."""
        self.has_taken_over = self.state == "following" and (self.is_located or self.blind_time > 0)
        self.state = "holding" if must_confirm else "following"
        self.event = None
        self.is_paused = False
        self.blind_time = self.blind_time * self.has_taken_over

    def end(self, state: State, fault: Event | None = None) -> None:
        self.state = state
        self.event = fault

    def update(self, now: Conditions) -> bool:
        """Gives whether the robot must rejoin its route."""
        self._located_frames = 0 if now.blindness else self._located_frames + 1
        self.blind_time = self.blind_time + now.dt if now.blindness else 0.0
        self._held_time = self._held_time + now.dt if self.state == "holding" and not self.is_paused else 0.0
        must_rejoin = False
        if cause := self._cause_to_hold(now):
            self.state = "holding"
            self.event = cause
        elif self._located_frames >= _FRAMES_TO_RESUME if self.state == "holding" else now.had_gap:
            self.state = "following"
            self.event = None
            must_rejoin = True
        if now.failure:
            self.end("fault", now.failure)
        elif self.event and self._held_time > self._max_hold_time:
            self.end("fault", event("held_too_long", age=self._held_time, cause=self.event.message))
        return must_rejoin

    def _cause_to_hold(self, now: Conditions) -> Event | None:
        is_bridging = now.may_bridge and self.state == "following" and not now.had_gap
        other = now.obstacle or (event("paused") if self.is_paused else None)
        # One dropped frame is no news while it holds for something else.
        is_brief = self.blind_time <= self._bridge_time and (is_bridging or (other and self.state == "holding"))
        return now.frozen or (None if is_brief else now.blindness) or other
