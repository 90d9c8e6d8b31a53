"""A person-sized box that walks to and fro ahead of the robot."""

import math

from hal.sim.scene import Faces, Material, box
from runtime.geometry import Pose2
from runtime.trajectory.trajectory import Trajectory

_LEAD = 1.6
_SWING = 1.2
_PERIOD = 9.0


class Walker:
    """It keeps ahead of where the robot should be, so it crosses the view without ever being hit."""

    def __init__(self, route: Trajectory, material: Material, width: float = 0.5) -> None:
        self._route, self._material, self._width = route, material, width

    def __call__(self, t: float) -> Faces:
        offset = Pose2(_LEAD, _SWING * math.cos(math.tau * t / _PERIOD))
        return box(self._route.at(t).pose @ offset, (0.3, self._width, 1.7), self._material)
