"""How fast the robot may move."""

from pydantic import PositiveFloat

from runtime.core.settings import Settings


class Limits(Settings):
    """No command exceeds a `max_` value. Waypoints are timed well inside them, to leave room for feedback."""

    cruise_speed: PositiveFloat = 0.3
    max_speed: PositiveFloat = 0.7
    max_turn_rate: PositiveFloat = 1.5
    max_acceleration: PositiveFloat = 1.0
    max_turn_acceleration: PositiveFloat = 3.5
