"""What lens and sensor do to an ideal picture."""

import math

import cv2
import numpy as np

from runtime.arrays import Floats, Image, kernel
from runtime.lanes import LANES, load, maximum, minimum, store
from runtime.values import StereoRig

_LENS_BLUR = 0.55
_VIGNETTING = 0.2  # of the light is lost in the corners
_MAX_STREAK = 15.0
_NOISE_FRAMES = 8


class Sensor:
    def __init__(self, rig: StereoRig, noise: float, random: np.random.Generator) -> None:
        self._random = random
        v, u = np.indices((rig.height, rig.width))
        radius_squared = (u - rig.cx) ** 2 + (v - rig.cy) ** 2
        self._vignette = (1 - _VIGNETTING * radius_squared / radius_squared.max()).astype(np.float32)
        # Each row reads this from a fresh place: far cheaper than drawing new numbers.
        self._noise = 255 * noise * random.standard_normal(_NOISE_FRAMES * u.size, dtype=np.float32)
        self._blurred = np.empty(u.shape, np.float32)

    def expose(self, ideal: Floats, gain: float, streak: tuple[float, float]) -> Image:
        """`streak` is how many pixels the view moves, along u and v, while the shutter is open."""
        across, down = (_blur_taps(min(abs(length), _MAX_STREAK)) for length in streak)
        cv2.sepFilter2D(ideal, -1, across, down, dst=self._blurred)
        height, width = ideal.shape
        starts = self._random.integers(0, len(self._noise) - width, height)
        image = np.empty((height, width), np.uint8)
        _digitise(self._blurred, self._vignette, gain, self._noise, starts, image)
        return image


def _blur_taps(streak: float) -> Floats:
    sigma = math.sqrt(_LENS_BLUR**2 + streak**2 / 12)
    return np.asarray(cv2.getGaussianKernel(2 * round(2.5 * sigma) + 1, sigma, cv2.CV_32F), np.float32)


@kernel
def _digitise(light: Floats, vignette: Floats, gain: float, noise: Floats, starts: Floats, out: Image) -> None:
    height, width = out.shape
    for v in range(height):
        for start in range(0, width, LANES):
            u = min(start, width - LANES)
            at = v * width + u
            value = load(light, at) * load(vignette, at) * gain + load(noise, starts[v] + u) + 0.5
            store(out, at, minimum(maximum(value, 0), 255))
