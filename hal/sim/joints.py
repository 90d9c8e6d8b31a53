"""Servo joints with lag, a speed limit, backlash in the gears, and an encoder on the output shaft."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from hal.joints.dynamixel import STEP as ENCODER_STEP
from hal.sim.body import STEP
from runtime.core.arrays import Floats
from runtime.devices import Clock
from runtime.values import JOINT_HISTORY, JointReading

_LAG = 0.06
_BACKLASH = 0.004


class SimJoints:
    """It is also a `Joints` device, with no serial link between."""

    def __init__(self, start: Sequence[float], clock: Clock, max_speed: float) -> None:
        self.angles: Floats = np.array(start, float)
        self.goal, self.max_speeds, self.is_jammed = self.angles.copy(), np.full(len(start), max_speed), False
        self._motors, self._clock = self.angles.copy(), clock
        self._true = deque([(clock(), *self.angles)], maxlen=400)

    def step(self) -> None:
        if not self.is_jammed:
            self._motors += STEP * ((self.goal - self._motors) / _LAG).clip(-self.max_speeds, self.max_speeds)
            self.angles = self.angles.clip(self._motors - _BACKLASH / 2, self._motors + _BACKLASH / 2)
        self._true.append((self._clock(), *self.angles.tolist()))

    def angles_at(self, t: float) -> tuple[float, ...]:
        return JointReading(tuple(self._true)[-60:]).at(t)

    def read(self) -> JointReading:
        rows = tuple(self._true)[::-2][:JOINT_HISTORY][::-1]
        return JointReading(
            tuple((t, *(ENCODER_STEP * round(q / ENCODER_STEP) for q in angles)) for t, *angles in rows)
        )

    def command(self, angles: Sequence[float]) -> None:
        self.goal = ENCODER_STEP * np.rint(np.divide(angles, ENCODER_STEP))

    def close(self) -> None:
        self.goal = self.angles.copy()
