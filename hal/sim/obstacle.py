"""Things that move, or come and go. Each gives its faces at a time."""

import math

import numpy as np

from hal.sim.scene import FACE, Faces, Material, box
from runtime.core.geometry import Pose2
from runtime.trajectory.trajectory import Trajectory

_LEAD = 1.6
_SWING = 1.2
_PERIOD = 9.0
_WALKING_SPEED = 1.0
_PERSON = (0.3, 0.5, 1.7)


class Walker:
    """It keeps ahead of where the robot should be, so it crosses the view without ever being hit."""

    def __init__(self, route: Trajectory, material: Material, width: float = 0.5) -> None:
        self._route, self._material, self._width = route, material, width

    def __call__(self, t: float) -> Faces:
        offset = Pose2(_LEAD, _SWING * math.cos(math.tau * t / _PERIOD))
        return box(self._route.at(t).pose @ offset, (0.3, self._width, 1.7), self._material)


def parcel(place: Pose2, until: float, material: Material, t: float) -> Faces:
    """A 20 cm box."""
    return box(place, (0.2, 0.2, 0.2), material) if t < until else np.zeros(0, FACE)


def crosser(place: Pose2, when: float, material: Material, t: float) -> Faces:
    """A person who walks over `place` from its left at that time, and does not look."""
    return box(place @ Pose2(0, _WALKING_SPEED * (when - t)), _PERSON, material)
