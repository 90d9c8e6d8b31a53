"""A gyro in the camera, like the BMI055 of a D435i."""

import math

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import rotation_vector

_BIAS = 0.004  # rad/s, the deviation at power-on
_BIAS_WALK = 2e-5  # rad/s in a root second
_NOISE = 2.5e-4  # rad in a root second
_SCALE_ERROR = 0.005


class Gyro:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng([seed, 14])
        self.bias = self._random.normal(0, _BIAS, 3)
        self._scale = self._random.normal(1, _SCALE_ERROR, 3)
        self._last: tuple[float, Floats] | None = None

    def read(self, t: float, T_world_camera: Floats) -> tuple[float, float, float] | None:
        """The mean turn rate since the last call, in the camera's frame. The first call gives None."""
        last, self._last = self._last, (t, T_world_camera[:3, :3].copy())
        if last is None or (dt := t - last[0]) <= 0:
            return None
        rate = rotation_vector(last[1].T @ T_world_camera[:3, :3]) / dt
        self.bias += self._random.normal(0, _BIAS_WALK * math.sqrt(dt), 3)
        x, y, z = (self._scale * rate + self.bias + self._random.normal(0, _NOISE / math.sqrt(dt), 3)).tolist()
        return x, y, z
