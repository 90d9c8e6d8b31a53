"""What lenses, sensors and auto exposure do to a pair of ideal pictures, from any renderer."""

import math

import cv2
import numpy as np
from pydantic import Field

from hal.sim.lens import EyeError, draw_eye_errors
from runtime.core.arrays import Floats, Image, inlined, lean_kernel
from runtime.core.geometry import invert
from runtime.core.lanes import LANES, Lanes, load, maximum, minimum, store, zeros
from runtime.core.settings import Settings
from runtime.values import StereoRig

_LENS_BLUR = 0.277  # px², the variance
_MOST_BLUR = 0.5  # px² that three taps can give
_VIGNETTING = 0.2  # of the light is lost in the corners
_MAX_STREAK = 15.0
_TYPICAL_DEPTH = 3.0
_NOISE_FRAMES = 4
_RIGHT_GAIN = 0.96
_MID_GREY = 115.0
_GAINS = (0.25, 8.0)
_SETTLING_TIME = 0.2  # seconds, of the auto exposure


class SensorSettings(Settings):
    noise: float = Field(default=0.008, ge=0, le=1)  # deviation, as a share of full scale
    auto_exposure: bool = True
    gain_noise: float = Field(default=0.005, ge=0, le=1)  # further noise, for each unit of the auto exposure's gain
    exposure_drift: float = Field(default=0.2, ge=0, lt=1)  # how far the brightness swings
    offset_error: float = Field(default=0.3, ge=0, le=3)  # pixels between the eyes on either axis, at most
    radial_error: float = Field(default=0.7, ge=0, le=5)  # pixels in the corners of each eye, at most
    disparity_error: float = Field(default=0.0, ge=-3, le=3)  # pixels added to every disparity, besides


class StereoSensor:
    def __init__(self, rig: StereoRig, settings: SensorSettings, seed: int) -> None:
        left, right = draw_eye_errors(settings.offset_error, settings.radial_error, seed)
        self.errors = left, right._replace(across=right.across - settings.disparity_error)
        self._settings, random = settings, np.random.default_rng([seed, 16])
        self._left, self._right = (Sensor(rig, error, random) for error in self.errors)
        self._drift_phase = random.uniform(0, math.tau)
        self._exposure = AutoExposure()

    def expose(
        self, t: float, left: Floats, right: Floats, streak: tuple[float, float] = (0.0, 0.0), light: float = 1.0
    ) -> tuple[Image, Image]:
        """From ideal pictures, whose brightness of 0 to about 255 is multiplied by `light`."""
        settings, gain, noise = self._settings, 1.0, self._settings.noise
        if settings.auto_exposure:
            gain = self._exposure.gain(t, light * float(left[::16, ::16].mean()))
            noise = math.hypot(noise, gain * settings.gain_noise)
        swing = 0.7 * math.sin(0.6 * t + self._drift_phase) + 0.3 * math.sin(2.3 * t)
        gain *= light * (1 + settings.exposure_drift * swing)
        return (
            self._left.expose(left, gain, noise, streak),
            self._right.expose(right, _RIGHT_GAIN * gain, noise, streak),
        )


class AutoExposure:
    """The shutter is already open as long as blur allows, so dim light is made up for by gain."""

    def __init__(self) -> None:
        self._t, self._gain = -math.inf, 1.0

    def gain(self, t: float, brightness: float) -> float:
        wanted = min(max(_MID_GREY / max(brightness, 1e-3), _GAINS[0]), _GAINS[1])
        share = 1 - math.exp((self._t - t) / _SETTLING_TIME) if t > self._t else 1.0
        self._t, self._gain = t, self._gain * (wanted / self._gain) ** share
        return float(self._gain)


def streak_between(rig: StereoRig, T_world_opening: Floats, T_world_closing: Floats) -> tuple[float, float]:
    """How many pixels the view moves, along u and v, while the shutter is open."""
    x, y, z, _ = invert(T_world_opening) @ T_world_closing @ [0, 0, _TYPICAL_DEPTH, 1]
    return rig.fx * x / z, rig.fy * y / z


class Sensor:
    """One eye."""

    def __init__(self, rig: StereoRig, error: EyeError, random: np.random.Generator) -> None:
        self._random = random
        v, u = np.indices((rig.height, rig.width), np.float32)
        radius_squared = (u - rig.cx) ** 2 + (v - rig.cy) ** 2
        vignette = 1 - _VIGNETTING * radius_squared / radius_squared.max()
        self._optics = np.array([*error.shifts(rig, u, v), vignette], np.float32)
        self._margin = math.ceil(np.abs(self._optics[:2]).max()) + 2
        self._padded = np.empty((rig.height + 2 * self._margin, rig.width + 2 * self._margin), np.float32)
        # Each row reads this from a fresh place: far cheaper than drawing new numbers.
        self._noise = random.standard_normal(_NOISE_FRAMES * u.size, dtype=np.float32)

    def expose(self, ideal: Floats, gain: float, noise: float, streak: tuple[float, float]) -> Image:
        light, (height, width), margin = np.asarray(ideal, np.float32), ideal.shape, self._margin
        across, down = (_LENS_BLUR + min(abs(length), _MAX_STREAK) ** 2 / 12 for length in streak)
        if max(across, down) > _MOST_BLUR:
            light = np.asarray(cv2.sepFilter2D(light, -1, _taps(across - _LENS_BLUR), _taps(down - _LENS_BLUR)))
            across = down = _LENS_BLUR
        cv2.copyMakeBorder(light, margin, margin, margin, margin, cv2.BORDER_REPLICATE, dst=self._padded)
        starts = self._random.integers(0, len(self._noise) - width, height)
        image, levels = np.empty((height, width), np.uint8), (float(gain), 255.0 * noise)
        _digitise(self._padded, self._optics, (float(across), float(down)), levels, self._noise, starts, image)
        return image


def _taps(variance: float) -> Floats:
    if variance <= _MOST_BLUR:
        return np.array([variance / 2, 1 - variance, variance / 2], np.float32)
    sigma = math.sqrt(variance)
    return np.asarray(cv2.getGaussianKernel(2 * round(2.5 * sigma) + 1, sigma, cv2.CV_32F), np.float32)


@inlined
def _weights(shift: Lanes, variance: float) -> tuple[Lanes, Lanes, Lanes]:
    """Three taps that move a picture by `shift`, and blur it equally whatever the shift is."""
    spread = shift * shift + variance
    return (spread + shift) * 0.5, 1 - spread, (spread - shift) * 0.5


@lean_kernel
def _digitise(
    padded: Floats,
    optics: Floats,
    blur: tuple[float, float],
    levels: tuple[float, float],
    noise: Floats,
    starts: Floats,
    out: Image,
) -> None:
    """`optics` holds each pixel's shift along u and v, and its share of the light."""
    (height, width), stride, (gain, deviation) = out.shape, padded.shape[1], levels
    margin = (stride - width) // 2
    for v in range(height):
        for start in range(0, width, LANES):
            u = min(start, width - LANES)
            at, middle = v * width + u, u + LANES // 2
            whole_u, whole_v = math.floor(optics[0, v, middle] + 0.5), math.floor(optics[1, v, middle] + 0.5)
            a, b, c = _weights(load(optics, at) - whole_u, blur[0])
            source, light = (v + margin - whole_v - 1) * stride + u + margin - whole_u, zeros()
            for weight in _weights(load(optics, out.size + at) - whole_v, blur[1]):
                light += weight * (
                    a * load(padded, source - 1) + b * load(padded, source) + c * load(padded, source + 1)
                )
                source += stride
            value = light * load(optics, 2 * out.size + at) * gain + load(noise, starts[v] + u) * deviation + 0.5
            store(out, at, minimum(maximum(value, 0), 255))
