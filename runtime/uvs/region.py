"""The same features of one region in any image, with no calibration and no memory between runs.

A homography says roughly where each is and how it is warped. The tracker's patch alignment then places it.
"""

from typing import Any

import cv2
import numpy as np

from runtime.core.arrays import Floats, Image
from runtime.errors import Refused
from runtime.vision.patches import align, cut_patch, new_patch
from runtime.vision.pyramid import Pyramid

FEATURES = 16

_FEWEST = 6
_MIN_CORRELATION = 0.85
_PARALLAX = 12.0  # pixels by which a feature may stray from the region's homography
_BORDER = 10  # pixels that a feature keeps from the box's edge

Box = tuple[int, int, int, int]  # left, top, right, bottom


def pick_features(image: Image, box: Box) -> Floats:
    spacing = 0.6 * np.sqrt((box[2] - box[0]) * (box[3] - box[1]) / FEATURES)
    found: Any = cv2.goodFeaturesToTrack(image, FEATURES, 0.02, spacing, mask=_mask(image, box, _BORDER), blockSize=9)
    if found is None or len(found) < _FEWEST + 2:
        raise Refused(f"the region {','.join(map(str, box))} has too little texture: choose a larger or richer one")
    return np.asarray(found[:, 0], float)


def _mask(image: Image, box: Box, inset: int) -> Image:
    mask = np.zeros_like(image)
    mask[box[1] + inset : box[3] - inset, box[0] + inset : box[2] - inset] = 255
    return mask


class RegionTracker:
    def __init__(self, reference: Image, box: Box, features: Floats) -> None:
        self._box = box
        self._features = features
        self._patch = new_patch()
        self._reference, self._image = (Pyramid(reference.shape[1], reference.shape[0]) for _ in range(2))
        self._reference.fill(reference)
        self._sift: Any = cv2.SIFT.create(0, 3, 0.008)
        mask = _mask(reference, box, 0)[::2, ::2].copy()
        self._keypoints, self._descriptors = self._sift.detectAndCompute(self._reference.levels[1], mask)
        self._warp: Any = None

    def track(self, image: Image) -> Floats:
        """(m, 2), with NaN for those that are not found."""
        self._image.fill(image)
        pixels = self._place()
        if self._warp is None:
            self._warp = self._search()
            pixels = self._place()
        return pixels

    def corners(self) -> Floats:
        """(4, 2) of the box in the last image, if the region is flat."""
        left, top, right, bottom = self._box
        corners = np.array([[(left, top), (right, top), (right, bottom), (left, bottom)]], float)
        return (
            np.full((4, 2), np.nan)
            if self._warp is None
            else np.asarray(cv2.perspectiveTransform(corners, self._warp)[0])
        )

    def _search(self) -> Any:
        """At half size, to stay well within the loop's deadline."""
        keypoints, descriptors = self._sift.detectAndCompute(self._image.levels[1], None)
        if self._descriptors is None or len(keypoints) < 2:
            return None
        choices = cv2.BFMatcher().knnMatch(self._descriptors, descriptors, 2)
        pairs = [best for best, second in choices if best.distance < 0.85 * second.distance]
        ends = 2 * np.array([(self._keypoints[pair.queryIdx].pt, keypoints[pair.trainIdx].pt) for pair in pairs])
        affine = (
            cv2.estimateAffine2D(ends[:, 0].copy(), ends[:, 1].copy(), ransacReprojThreshold=6)[0]
            if len(pairs) > 3
            else None
        )
        return None if affine is None else np.vstack([affine, [0, 0, 1]])

    def _place(self) -> Floats:
        pixels = np.full_like(self._features, np.nan)
        if self._warp is None:
            return pixels
        around = (self._features[:, None] + np.array([(0, 0), (1, 0), (0, 1)])).reshape(1, -1, 2)
        for index, (here, across, down) in enumerate(cv2.perspectiveTransform(around, self._warp).reshape(-1, 3, 2)):
            stretch = np.column_stack([across - here, down - here])
            if not 0.1 < np.linalg.det(stretch) < 10:
                continue
            a, b, c, d = np.linalg.inv(stretch).ravel().tolist()
            for level in (2, 1, 0):
                plane = tuple(self._image.layout[level])
                size = 1 << level
                u, v = self._features[index] / size
                sharpness = cut_patch(self._reference.pixels, plane, u, v, (a, b, c, d), self._patch)
                u, v, correlation, _ = align(
                    self._image.pixels, plane, here[0] / size, here[1] / size, self._patch, sharpness, 0.02
                )
                here = size * np.array([u, v]) if correlation > 0.7 else here
            pixels[index] = here if correlation > _MIN_CORRELATION else np.nan
        found = np.isfinite(pixels[:, 0])
        self._warp = (
            cv2.findHomography(self._features[found], pixels[found], cv2.RANSAC, _PARALLAX)[0]
            if found.sum() >= _FEWEST
            else None
        )
        return pixels if self._warp is not None else np.full_like(pixels, np.nan)
