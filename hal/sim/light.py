"""Uneven light, and a floor that mirrors. Any renderer can use these."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from runtime.core.arrays import Floats, Image

_PERIODS = (6.0, 9.0)  # metres from one bright band to the next


class Lighting(NamedTuple):
    """Bands of light across the world. With p the fraction of `wave` . (x, y, z, 1), the light is
    dimmest + (1 - dimmest) (4 p (1 - p))²."""

    dimmest: float = 1.0
    wave: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)

    @staticmethod
    def drawn(light_range: float, seed: int) -> "Lighting":
        """The brightest places get `light_range` times the light of the dimmest."""
        heading, period, phase = np.random.default_rng([seed, 15]).uniform(
            (0, _PERIODS[0], 0), (math.tau, _PERIODS[1], 1)
        )
        return Lighting(1 / light_range, (math.cos(heading) / period, math.sin(heading) / period, 0.0, float(phase)))

    def at(self, points: Floats) -> Floats:
        """The light on world points (..., 3), from `dimmest` to 1."""
        phase = (points @ np.asarray(self.wave[:3], points.dtype) + self.wave[3]) % 1
        return np.asarray(self.dimmest + (1 - self.dimmest) * (4 * phase * (1 - phase)) ** 2)


def mirrored_camera(T_world_camera: Floats) -> Floats:
    """The camera under the floor z = 0 that sees, upside down, what the floor mirrors. Its cy is height - 1 - cy."""
    return np.asarray(T_world_camera * np.outer((1, 1, -1, 1), (1, -1, 1, 1)))


def add_reflection(image: Floats, mirrored: Floats, is_floor: Image, share: float) -> None:
    """Mix the picture of a `mirrored_camera`, of any size, into the float32 `image` where `is_floor` is not 0."""
    reflection = cv2.resize(cv2.flip(mirrored, 0), image.shape[::-1], interpolation=cv2.INTER_LINEAR)
    cv2.accumulateWeighted(reflection, image, share, is_floor)
