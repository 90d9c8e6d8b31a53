"""From two distorted, unaligned cameras to a rectified pair."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from runtime.arrays import Floats, Image
from runtime.errors import InputError
from runtime.geometry import rigid
from runtime.values import StereoRig


@dataclass(frozen=True, eq=False)
class RawCamera:
    K: Floats
    distortion: Floats  # OpenCV's k1 k2 p1 p2 [k3 ...], or k1 to k4 for a fisheye
    is_fisheye: bool = False


@dataclass(frozen=True, eq=False)
class RawStereo:
    width: int
    height: int
    left: RawCamera
    right: RawCamera
    T_right_left: Floats


class Rectifier:
    def __init__(self, raw: RawStereo) -> None:
        size, left, right = (raw.width, raw.height), raw.left, raw.right
        R, t = raw.T_right_left[:3, :3].copy(), raw.T_right_left[:3, 3:].copy()
        # Making a rig of the raw numbers names a zero, swapped or millimetre baseline.
        fx, fy, cx, cy = left.K[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
        StereoRig(*size, fx, fy, cx, cy, -float(t[0, 0]))
        if abs(t[0, 0]) < np.hypot(t[1, 0], t[2, 0]):
            raise InputError("the cameras are not side by side: check the transform between them")
        lenses = (left.K, left.distortion, right.K, right.distortion)
        make_map: Callable[..., Any]
        if left.is_fisheye:
            R1, R2, P1, P2, _ = cv2.fisheye.stereoRectify(*lenses, size, R, t, cv2.CALIB_ZERO_DISPARITY)
            make_map = cv2.fisheye.initUndistortRectifyMap
        else:
            R1, R2, P1, P2, *_ = cv2.stereoRectify(*lenses, size, R, t, flags=cv2.CALIB_ZERO_DISPARITY, alpha=0)
            make_map = cv2.initUndistortRectifyMap
        fx, fy, cx, cy = np.asarray(P1)[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
        self.rig = StereoRig(*size, fx, fy, cx, cy, float(np.linalg.norm(t)))
        self.T_raw_rectified = rigid(np.transpose(R1), np.zeros(3))  # of the left camera
        self._maps = [
            make_map(camera.K, camera.distortion, rotation, projection, size, cv2.CV_16SC2)
            for camera, rotation, projection in ((left, R1, P1), (right, R2, P2))
        ]

    def __call__(self, left: Image, right: Image) -> tuple[Image, Image]:
        return self._remap(left, 0), self._remap(right, 1)

    def _remap(self, image: Image, side: int) -> Image:
        whole, fraction = self._maps[side]
        return np.asarray(cv2.remap(image, whole, fraction, cv2.INTER_LINEAR), np.uint8)
