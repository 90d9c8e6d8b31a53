"""What a stereo calibration leaves wrong in each eye."""

from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats
from runtime.values import StereoRig


class EyeError(NamedTuple):
    """How far, in pixels, things appear from where the calibration puts them."""

    across: float = 0.0
    down: float = 0.0
    radial: float = 0.0  # outward, in the corners; it grows with the cube of the distance from the centre

    def shifts(self, rig: StereoRig, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        x, y = u - rig.cx, v - rig.cy
        stretch = self.radial * (x * x + y * y) / (np.hypot(rig.width, rig.height) / 2) ** 3
        return self.across + stretch * x, self.down + stretch * y


def draw_eye_errors(offset: float, radial: float, seed: int) -> tuple[EyeError, EyeError]:
    """Left and right, up to these sizes. The offset is between the eyes: one that they share is part of the mount."""
    left, across, down, right = np.random.default_rng([seed, 11]).uniform(-1, 1, 4).tolist()
    return EyeError(0.0, 0.0, radial * left), EyeError(offset * across, offset * down, radial * right)
