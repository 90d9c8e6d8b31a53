"""What a robot may do while it reckons: turn on the spot, and creep over floor that it has seen to be free."""

import math

from runtime.core.events import Event, event
from runtime.trajectory.trajectory import Trajectory

CREEP_SPEED, CREEP_TURN_RATE = 0.15, 0.5  # m/s and rad/s; the floor's grain can still be followed, and a stop is short

_LONGEST_STOP = 0.7  # seconds of travel that cover the delay, the braking, and the slowing of the route's clock
_STEP = 0.02  # metres that are no step onto new floor


def creeping_pace(route: Trajectory, t: float) -> float:
    """The share of the route's own speeds that it may keep."""
    _, v, omega = route.at(t)
    return 1 / max(1.0, abs(v) / CREEP_SPEED, abs(omega) / CREEP_TURN_RATE)


def reckoning_limit(
    route: Trajectory, t: float, pace: float, seen_ahead: float, uncertainty: float, bound: float
) -> Event | None:
    """Why it may not go on. `seen_ahead` is the metres of free floor along the route."""
    if uncertainty >= bound:
        return event("uncertain", error=uncertainty, limit=bound)
    return event("unseen_floor") if nears_unseen_floor(route, t, pace, seen_ahead) else None


def nears_unseen_floor(route: Trajectory, t: float, pace: float, seen_ahead: float) -> bool:
    return math.dist(route.at(t).pose[:2], route.at(t + pace * _LONGEST_STOP).pose[:2]) > max(seen_ahead, _STEP)
