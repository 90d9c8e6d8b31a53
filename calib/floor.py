"""The camera's height, from landmarks on the floor. Planar motion says nothing about it."""

import numpy as np

from runtime.core.arrays import Floats
from runtime.errors import Refused

_MIN_POINTS = 40
_THICKNESS = 0.03  # of the floor's layer, as a share of the height, to each side
_STEEPNESS = 0.2  # a flatter ray gives a poor height
_MIRRORED = 0.6  # of the points under a glossy floor lie at over twice its depth
_HIGHEST = 2.2  # metres; a lower layer is the ceiling's mirror image
_MIN_SPREAD = 0.05  # across the layer's narrow side, as a share of the height; a shelf's edge has none


def fit_height(points: Floats) -> tuple[float, float]:
    """From points relative to the camera, with z up. Gives the height and its deviation.

    The floor is the densest level layer that is wide, with nothing below it but what it mirrors. Most of that lies far
    down, unlike the legs and the floor under a table top.
    """
    points = points[-points[:, 2] > np.maximum(_STEEPNESS * np.hypot(points[:, 0], points[:, 1]), 0.02)]
    depths = np.sort(np.log(-points[:, 2]))
    below, above = (np.searchsorted(depths, depths + side * _THICKNESS) for side in (1, -1))
    far_below = len(depths) - np.searchsorted(depths, depths + np.log(2))
    is_lowest = len(depths) - below < 0.1 * len(depths) + 0.25 * (below - above)
    is_mirror = far_below > _MIRRORED * (len(depths) - below)
    inside = np.where((is_lowest | is_mirror) & (depths < np.log(_HIGHEST)), below - above, 0)
    if len(depths) and inside.max() >= _MIN_POINTS:
        distances = np.abs(np.log(-points[:, 2]) - depths[inside.argmax()])
        layer, around = points[distances < _THICKNESS], np.count_nonzero(distances < 5 * _THICKNESS)
        height = -float(np.median(layer[:, 2]))
        if len(layer) > 0.5 * around and np.linalg.eigvalsh(np.cov(layer[:, :2].T))[0] > (_MIN_SPREAD * height) ** 2:
            return height, 1.25 * float(layer[:, 2].std()) / np.sqrt(len(layer))
    raise Refused("the floor shows too little texture to give the camera's height: measure it, and give --height")
