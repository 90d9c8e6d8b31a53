"""From two distorted, unaligned cameras to a rectified pair."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from hal.datafiles import numbers
from runtime.core.arrays import Floats, Image
from runtime.core.geometry import rigid
from runtime.errors import InputError
from runtime.values import StereoRig

_WIDE_VIEW = math.radians(95)  # that a wide lens is cut to: beyond it, a flat picture stretches patches too far
_WIDEST_KEPT = math.radians(125)
_LEAST_FILLED = 0.7
_VIEW_ANGLES = {False: (5, 150), True: (5, 270)}  # degrees that a pinhole and a fisheye lens can have
_MAX_TURN = math.radians(30)  # between the cameras
_MAX_FOCAL_RATIO = 1.5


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
    form: str = ""  # of the file that it came from
    notes: tuple[str, ...] = ()  # what was assumed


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
        least, most = _VIEW_ANGLES[camera.is_fisheye]
        if not least < (angle := math.degrees(view_angle(raw.width, fx, camera.is_fisheye))) < most:
            raise InputError(f"fx {fx:g} would make the view {angle:.0f} deg wide: give it in pixels")
        if not (0.1 < cx / raw.width < 0.9 and 0.1 < cy / raw.height < 0.9):
            raise InputError(
                f"the centre ({cx:g}, {cy:g}) is not in the middle of a {raw.width}x{raw.height} image: "
                "check the resolution, and the order fx, fy, cx, cy"
            )
    focals = [camera.K[axis, axis] for camera in (raw.left, raw.right) for axis in (0, 1)]
    if max(focals[0] / focals[2], focals[2] / focals[0]) > _MAX_FOCAL_RATIO or max(focals) > 3 * min(focals):
        raise InputError(f"the focal lengths range from {min(focals):g} to {max(focals):g}: calibrate again")
    if raw.left.is_fisheye != raw.right.is_fisheye:
        raise InputError("only one camera is a fisheye: calibrate both with one distortion model")
    if (turn := math.acos(np.clip((np.trace(raw.T_right_left[:3, :3]) - 1) / 2, -1, 1))) > _MAX_TURN:
        raise InputError(f"the cameras are turned {math.degrees(turn):.0f} deg apart: check the transform between them")
    if abs(x) < np.hypot(y, z):
        raise InputError("the cameras are not side by side: check the transform between them")


def is_rectified(raw: RawStereo) -> bool:
    """Whether it describes pictures that need no more work."""
    lenses = (raw.left, raw.right)
    is_ideal = all(not lens.is_fisheye and np.abs(lens.distortion).max() < 1e-3 for lens in lenses)
    is_parallel = np.allclose(raw.T_right_left[:3, :3], np.eye(3), atol=1e-3)
    return is_ideal and is_parallel and np.allclose(raw.left.K, raw.right.K, atol=0.5)


def view_angle(size: float, focal: float, is_fisheye: bool = False) -> float:
    """Across `size` pixels, leaving distortion aside."""
    return size / focal if is_fisheye else 2 * math.atan(size / 2 / focal)


class Rectifier:
    def __init__(self, raw: RawStereo) -> None:
        size, left, right = (raw.width, raw.height), raw.left, raw.right
        R, t = raw.T_right_left[:3, :3].copy(), raw.T_right_left[:3, 3:].copy()
        check_pair(raw)
        lenses = (left.K, left.distortion, right.K, right.distortion)
        if left.is_fisheye:
            R1, R2, P, *_ = cv2.fisheye.stereoRectify(*lenses, size, R, t, cv2.CALIB_ZERO_DISPARITY)
        else:
            R1, R2, P, *_ = cv2.stereoRectify(*lenses, size, R, t, flags=cv2.CALIB_ZERO_DISPARITY, alpha=0)
        self._raw, self._rotations, K = raw, (R1, R2), np.array(P[:, :3], float)
        if not _is_useful(raw, K) or self._filled_share(K) < _LEAST_FILLED:
            K = self._centred_view()
        fx, fy, cx, cy = K[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
        self.rig = StereoRig(*size, fx, fy, cx, cy, float(np.linalg.norm(t)))
        self.T_raw_rectified = rigid(np.transpose(R1), np.zeros(3))  # of the left camera
        self._maps = [self._map(side, K, size, cv2.CV_16SC2) for side in (0, 1)]

    def __call__(self, left: Image, right: Image) -> tuple[Image, Image]:
        return self._remap(left, 0), self._remap(right, 1)

    def sources(self, side: int) -> Floats:
        """(height, width, 2): the raw pixel that each rectified one comes from."""
        return np.asarray(self._maps[side][0], float)

    def _centred_view(self) -> Floats:
        """The widest, up to `_WIDE_VIEW`, that both lenses fill."""
        size = np.array([self._raw.width, self._raw.height])
        for angle in np.arange(_WIDE_VIEW, _WIDE_VIEW / 3, -math.radians(1)):
            focal, (cx, cy) = size.max() / 2 / math.tan(angle / 2), (size - 1) / 2
            K = np.array([[focal, 0, cx], [0, focal, cy], [0, 0, 1]])
            if self._filled_share(K) == 1:
                return K
        raise InputError("the two lenses share no usable view: check the distortion model, or calibrate again")

    def _filled_share(self, K: Floats) -> float:
        """Of the view K, what both lenses see. Far from the centre, a distortion polynomial can fold back."""
        last = np.array([self._raw.width, self._raw.height]) - 1
        coarse = np.diag([*(16 / last), 1]) @ K
        grids = np.array([np.dstack(self._map(side, coarse, (17, 17), cv2.CV_32FC1)) for side in (0, 1)])
        is_unfolded = (np.gradient(grids[..., 0], axis=2) > 0) & (np.gradient(grids[..., 1], axis=1) > 0)
        return float(np.mean(is_unfolded & ((grids >= -1) & (grids <= last + 1)).all(axis=-1)))

    def _map(self, side: int, K: Floats, size: tuple[int, int], kind: int) -> Any:
        camera = (self._raw.left, self._raw.right)[side]
        make: Callable[..., Any] = (cv2.fisheye if camera.is_fisheye else cv2).initUndistortRectifyMap
        return make(camera.K, camera.distortion, self._rotations[side], K, size, kind)

    def _remap(self, image: Image, side: int) -> Image:
        whole, fraction = self._maps[side]
        return np.asarray(cv2.remap(image, whole, fraction, cv2.INTER_LINEAR), np.uint8)


def _is_useful(raw: RawStereo, K: Floats) -> bool:
    """OpenCV tries to keep all that a lens sees, which for a wide one squeezes the middle to nothing."""
    lens = raw.left
    if lens.is_fisheye and view_angle(raw.width, lens.K[0, 0], True) > _WIDEST_KEPT:
        return False
    shift = np.abs(K[:2, 2] - (lens.K[:2, 2] + raw.right.K[:2, 2]) / 2) / (raw.width, raw.height)
    return bool(0.5 < K[0, 0] / lens.K[0, 0] < 2 and shift.max() < 0.25)
