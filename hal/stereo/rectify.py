"""From two distorted, unaligned cameras to a rectified pair."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from hal.datafiles import numbers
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


def lens_from_yaml(content: dict[str, Any], coefficients_key: str, path: Path) -> RawCamera:
    """A camera as Kalibr and EuRoC describe it."""
    if (projection := str(content.get("camera_model", "pinhole")).lower()) != "pinhole":
        raise InputError(f"{path}: camera_model {projection!r} is not supported: calibrate as pinhole")
    fx, fy, cx, cy = numbers(content, "intrinsics", (4,), path)
    model = str(content.get("distortion_model", "radtan")).lower()
    if model not in ("radial-tangential", "radtan", "plumb_bob", "equidistant", "none"):
        raise InputError(f"{path}: unknown distortion_model {model!r}: use radtan or equidistant")
    counts = (4,) if model == "equidistant" else (4, 5)
    distortion = np.zeros(4) if model == "none" else numbers(content, coefficients_key, counts, path)
    return RawCamera(np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), distortion, model == "equidistant")


def check_pair(raw: RawStereo) -> None:
    """Making a rig of the raw numbers names a zero, swapped or millimetre baseline."""
    x, y, z = raw.T_right_left[:3, 3].tolist()
    for camera in (raw.left, raw.right):
        fx, fy, cx, cy = camera.K[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
        StereoRig(raw.width, raw.height, fx, fy, cx, cy, -x + 0.0)
    if abs(x) < np.hypot(y, z):
        raise InputError("the cameras are not side by side: check the transform between them")


class Rectifier:
    def __init__(self, raw: RawStereo) -> None:
        size, left, right = (raw.width, raw.height), raw.left, raw.right
        R, t = raw.T_right_left[:3, :3].copy(), raw.T_right_left[:3, 3:].copy()
        check_pair(raw)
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
