"""Tells a camera that does not work from one that works and has nothing to track."""

import math

import cv2
import numpy as np

from runtime.core.arrays import Floats, Image, lean_kernel
from runtime.core.geometry import Pose2
from runtime.vision.algebra import pair
from runtime.vision.patches import UNWARPED, at_level, compare, cut_patch, fits, new_patch, plane_of
from runtime.vision.pyramid import Pyramid
from runtime.vision.stereo import Pair

RICH = 60  # corners; with as many, a working pair should have given landmarks

_DARK = 15  # mean grey level
_OVEREXPOSED = 240  # mean grey level
_LEAST_SIGNAL = 4.0  # mean over the noise's sigma
_BLOCKS = 8, 6
_LEAST_SHADING = 0.4  # grey levels between blocks, each a mean over thousands of pixels; any lens vignettes by more
_UNLIKE_EYES = 0.35  # of the mean, between the two images' blocks
_SAMPLE = 30  # corners that are sought in the right image
_ALIKE = 0.75  # the correlation that finds one
_NOTICEABLE_TURN = 0.04  # radians in which a pattern shifts by many pixels
_NOTICEABLE_DISTANCE = 0.15  # metres, the same
_UNMOVED = 0.8  # correlation of the fine detail


def exposure_problem(brightness: float) -> str:
    if brightness < _DARK:
        return f"the image is dark (mean {brightness:.0f} of 255): uncover the camera or add light"
    if brightness > _OVEREXPOSED:
        return f"the image is overexposed (mean {brightness:.0f} of 255): shorten the exposure"
    return ""


def unmatched(points: int, corners: int) -> str:
    return (
        f"only {points} of {corners} corners match in the right image: "
        "check that it is clear, not swapped with the left, and that the calibration is not from another camera"
    )


class CameraHealth:
    def __init__(self, width: int, height: int) -> None:
        self._right = Pyramid(width, height)
        self._patch = new_patch()
        self._detail: Floats | None = None
        self._moved = Pose2()
        self._unmoved_spans = 0

    def note_motion(self, motion: Pose2) -> None:
        self._moved = self._moved @ motion

    def forget(self) -> None:
        """Landmarks vouch for the camera now."""
        self._detail = None
        self._unmoved_spans = 0

    def problem(self, left: Pyramid, right: Image, noise: float, corners: Floats) -> str:
        """Empty if the camera works."""
        self._right.fill(right)
        blocks = [
            cv2.resize(eye.levels[-1].astype(np.float32), _BLOCKS, interpolation=cv2.INTER_AREA)
            for eye in (left, self._right)
        ]
        brightness = float(blocks[0].mean())
        if problem := exposure_problem(brightness):
            return problem
        if brightness < _LEAST_SIGNAL * noise or min(float(eye.std()) for eye in blocks) < _LEAST_SHADING + noise / 40:
            return "an image is only noise, with no texture or shading: uncover the camera, add light, or reconnect it"
        if np.abs(blocks[0] - blocks[1]).mean() > _UNLIKE_EYES * brightness:
            return "the two images are unlike each other: uncover both lenses"
        if len(corners) < RICH:
            self.forget()
            return ""
        # A repeating pattern gives no landmarks either, but each of its corners has its like in the right image.
        alike = _count_alike((left.pixels, self._right.pixels, left.layout), corners[:_SAMPLE], self._patch)
        if alike < _SAMPLE / 2:
            return unmatched(alike, _SAMPLE)
        return "the pattern in view moves with the camera: switch the projector off" * self._is_pinned(left.levels[1])

    def _is_pinned(self, image: Image) -> bool:
        """Twice in a row, since tiles that have shifted by one period look unmoved too."""
        is_far = abs(self._moved.yaw) > _NOTICEABLE_TURN or math.hypot(*self._moved[:2]) > _NOTICEABLE_DISTANCE
        if self._detail is None or is_far or self._unmoved_spans > 1:
            detail = np.subtract(image, cv2.blur(image, (7, 7)), dtype=np.float32).ravel()
            detail /= np.linalg.norm(detail) + 1e-6
            is_unmoved = self._detail is not None and bool(detail @ self._detail > _UNMOVED)
            self._detail = detail
            self._moved = Pose2()
            self._unmoved_spans = (self._unmoved_spans + 1) * is_unmoved
        return self._unmoved_spans > 1


@lean_kernel
def _count_alike(images: Pair, corners: Floats, patch: Floats) -> int:
    """It searches a third of the image, which reaches a wall 10 cm from a D435."""
    left, right, layout = images
    plane = plane_of(layout, 1)
    count = 0
    for corner in corners:
        u, v = at_level(pair(corner), 1)
        cut_patch(left, plane, u, v, UNWARPED, patch)
        for shift in range(plane[1] // 3):
            if fits(plane, u - shift, v) and compare(right, plane, u - shift, v, patch)[0] > _ALIKE:
                count += 1
                break
    return count
