"""Simulated joints, reached directly or through the real driver and emulated servos."""

from collections.abc import Sequence

from hal.joints.dynamixel import PERIOD, Dynamixels
from hal.joints.settings import ChainSettings
from hal.sim.firmware.dynamixel import DynamixelBus
from hal.sim.joints import SimJoints
from runtime.devices import Clock, Joints


class SimChain:
    def __init__(self, settings: ChainSettings, start: Sequence[float], clock: Clock) -> None:
        self.joints, self._settings, self._clock = SimJoints(start, clock, settings.max_speed), settings, clock
        self.bus = DynamixelBus(self.joints, settings) if settings.driver == "dynamixel" else None
        self._driver: Dynamixels | None = None
        self._cycled_at = 0.0

    def open(self) -> Joints:
        if self.bus is None:
            return self.joints
        self._driver = Dynamixels(self._settings.model_copy(update={"port": self.bus.port}), self._clock)
        self._driver.cycle()
        return self._driver

    def step(self) -> None:
        """In step with the simulated clock, in place of the driver's thread."""
        self.joints.step()
        if self._driver and self._clock() - self._cycled_at > PERIOD - 1e-6:
            self._cycled_at = self._clock()
            self._driver.cycle()

    def close(self) -> None:
        for part in (self._driver, self.bus):
            if part:
                part.close()
