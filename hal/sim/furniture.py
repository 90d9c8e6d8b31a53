"""Furniture on thin legs."""

from itertools import product

import numpy as np

from hal.sim.scene import Faces, Material, box
from runtime.core.geometry import Pose2

CHAIR_SIDE = 0.42
_LEG = 0.02
_BOARD = 0.03
_SEAT_HEIGHT = 0.44


def table(pose: Pose2, size: tuple[float, float, float], look: Material, leg: float = 0.035) -> Faces:
    length, width, height = size
    feet = [pose @ Pose2(a * (length - leg) / 2, b * (width - leg) / 2) for a, b in product((-1, 1), repeat=2)]
    legs = [box(foot, (leg, leg, height - _BOARD), look) for foot in feet]
    return np.concatenate([*legs, box(pose, (length, width, _BOARD), look, bottom=height - _BOARD)])


def chair(pose: Pose2, look: Material) -> Faces:
    """Its legs are 2 cm thick, and its back is on the side that `pose` points to."""
    back = pose @ Pose2((CHAIR_SIDE - _LEG) / 2)
    posts = [
        box(back @ Pose2(0, side * (CHAIR_SIDE - _LEG) / 2), (_LEG, _LEG, 0.3), look, bottom=_SEAT_HEIGHT)
        for side in (-1, 1)
    ]
    rest = box(back, (_LEG, CHAIR_SIDE, 0.12), look, bottom=_SEAT_HEIGHT + 0.3)
    return np.concatenate([table(pose, (CHAIR_SIDE, CHAIR_SIDE, _SEAT_HEIGHT), look, _LEG), *posts, rest])
