"""The simulated body as a `Base`, with no serial link between."""

from hal.bases.wheels import Odometer, Wheels
from hal.sim.body import Body
from runtime.values import BaseReading, Odometry


class SimBase:
    def __init__(self, body: Body, wheels: Wheels | None = None) -> None:
        self._body, self._wheels = body, wheels or Wheels(body.settings.track_width)
        self._odometer = Odometer(self._wheels)

    def read(self) -> BaseReading:
        body, step = self._body, self._body.settings.encoder_step
        left, right = (step * round(travel / step) for travel in body.wheel_travel)
        self._odometer.add(left - self._odometer.travel[0], right - self._odometer.travel[1])
        odometry = Odometry(body.now(), *self._odometer.pose)
        return BaseReading(odometry, body.bumper, body.cliff, body.wheel_drop, body.battery_volts, "", (left, right))

    def command(self, v: float, omega: float) -> None:
        self._body.command_wheels(*self._wheels.speeds(v, omega))

    def close(self) -> None:
        self.command(0.0, 0.0)
