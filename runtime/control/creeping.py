"""What a robot may do by dead reckoning: turn on the spot, and creep over floor that it has seen to be free."""

import math

from runtime.control.progress import RouteClock
from runtime.core.events import Event, event

CREEP_SPEED = 0.15  # m/s; the floor's grain can still be followed, and a stop is short
CREEP_TURN_RATE = 0.5  # rad/s, likewise

_LONGEST_STOP = 0.7  # seconds of travel that cover the delay, the braking, and the slowing of the route's clock
_STEP = 0.02  # metres that are no step onto new floor


def creeping_pace(clock: RouteClock) -> float:
    """The share of the route's own speeds that it may keep."""
    _, v, omega = clock.route.at(clock.t)
    return 1 / max(1.0, abs(v) / CREEP_SPEED, abs(omega) / CREEP_TURN_RATE)


def reckoning_limit(clock: RouteClock, seen_ahead: float, sigma: float, max_sigma: float) -> Event | None:
    """Why it may not go on. `seen_ahead` is the metres of free floor along the route."""
    if sigma >= max_sigma:
        return event("uncertain", error=sigma, limit=max_sigma)
    return event("unseen_floor") if nears_unseen_floor(clock, seen_ahead) else None


def nears_unseen_floor(clock: RouteClock, seen_ahead: float) -> bool:
    stop = clock.route.at(clock.t + max(clock.pace, clock.max_pace) * _LONGEST_STOP)
    return math.dist(clock.route.at(clock.t).pose[:2], stop.pose[:2]) > max(seen_ahead, _STEP)
