"""When to hold, go on or give up on one course. A pure state machine.

idle --start--> following <--> holding
                following --> arrived;  either --> fault;  any --stop--> idle
"""

from typing import NamedTuple

from runtime.control.step import State
from runtime.core.events import Event, event

_TIME_TO_RESUME = 0.06  # seconds after the first frame with a pose, since a single one may be luck


class Conditions(NamedTuple):
    dt: float
    blindness: Event | None = None  # why this step has no measured pose
    may_bridge: bool = False  # the wheels can stand in for a moment
    had_gap: bool = False  # so long without a step that the route's clock is out of date
    obstacle: Event | None = None
    is_paused: bool = False


class Holding:
    def __init__(self, bridge_time: float, max_hold_time: float) -> None:
        self._bridge_time = bridge_time
        self._max_hold_time = max_hold_time
        self.state: State = "idle"
        self.event: Event | None = None
        self.held_for = 0.0
        self._blind_for = 0.0
        self._clear_for: float | None = None  # since nothing has given cause to hold

    @property
    def is_active(self) -> bool:
        return self.state in ("following", "holding")

    def start(self) -> None:
        """A course that takes over from another does not renew the time that a blind robot may roll on."""
        self._blind_for *= self.state == "following"
        self.end("following")

    def end(self, state: State, fault: Event | None = None) -> None:
        self.state = state
        self.event = fault

    def update(self, now: Conditions) -> bool:
        """Gives whether the robot must rejoin its route."""
        self._blind_for = self._blind_for + now.dt if now.blindness else 0.0
        self._clear_for = None if now.blindness else 0.0 if self._clear_for is None else self._clear_for + now.dt
        self.held_for = self.held_for + now.dt if self.state == "holding" and not now.is_paused else 0.0
        cause = self._cause_to_hold(now)
        may_resume = (self._clear_for or 0.0) >= _TIME_TO_RESUME if self.state == "holding" else now.had_gap
        if cause or may_resume:
            self.end("holding" if cause else "following", cause)
        if self.event and self.held_for > self._max_hold_time:
            self.end("fault", event("held_too_long", age=self.held_for, cause=self.event.message))
        return may_resume and not cause

    def _cause_to_hold(self, now: Conditions) -> Event | None:
        is_bridging = now.may_bridge and self.state == "following" and not now.had_gap
        other = now.obstacle or (event("paused") if now.is_paused else None)
        # One dropped frame is no news while it holds for something else.
        is_covered = is_bridging or (other and self.state == "holding")
        is_frozen = now.blindness and now.blindness.name == "frozen_images"
        is_brief = self._blind_for <= self._bridge_time and is_covered and not is_frozen
        return (None if is_brief else now.blindness) or other
