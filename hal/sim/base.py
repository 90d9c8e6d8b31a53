"""The simulated body as a `Base`."""

from hal.sim.body import Body
from runtime.values import BaseReading, Odometry


class SimBase:
    def __init__(self, body: Body) -> None:
        self._body = body

    def read(self) -> BaseReading:
        return BaseReading(Odometry(self._body.now(), *self._body.wheel_pose))

    def command(self, v: float, omega: float) -> None:
        spin = omega * self._body.settings.track_width / 2
        self._body.command_wheels(v - spin, v + spin)

    def close(self) -> None:
        self.command(0.0, 0.0)
