"""What is fixed about each kind of serial base. `halt` reads this, so it imports nothing heavy."""

from collections.abc import Callable
from typing import NamedTuple

from hal.bases.codecs import arduino, create2, kobuki, roboclaw

ROBOCLAW_ADDRESS = 0x80


class Model(NamedTuple):
    port: str
    baud: int
    halt: Callable[[int], bytes]  # from the address, which only a RoboClaw has
    wheel_radius: float  # of a home-built base, these three are only examples
    track_width: float
    counts_per_turn: float
    min_battery_volts: float | None = None
    is_home_built: bool = False


def _roboclaw_halt(address: int) -> bytes:
    # Zero duty, unlike zero speed, also stops a motor whose encoder is reversed or dead.
    return roboclaw.request(address, roboclaw.DUTY, 0, 0)


MODELS = {
    "kobuki": Model("/dev/kobuki", 115200, lambda _: kobuki.HALT, 0.035, 0.23, kobuki.TICKS_PER_TURN, 13.2),
    "create2": Model("/dev/ttyUSB0", 115200, lambda _: create2.HALT, 0.036, 0.235, create2.COUNTS_PER_TURN, 13.0),
    "roboclaw": Model("/dev/ttyACM0", 38400, _roboclaw_halt, 0.05, 0.3, 3200, is_home_built=True),
    "arduino": Model("/dev/ttyUSB0", 57600, lambda _: arduino.HALT, 0.033, 0.25, 1920, is_home_built=True),
}
