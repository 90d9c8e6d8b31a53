"""From two camera_info messages to a rig, and to what rectifies its images."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hal.stereo.files import camera_info_pair, checked_stereo
from hal.stereo.rectify import Rectifier
from hal.stereo.ros_messages import info_content
from runtime.core.arrays import Image
from runtime.errors import InputError
from runtime.values import StereoRig

Rectify = Callable[[Image, Image], tuple[Image, Image]]


def from_camera_info(
    infos: list[Any], is_rectified: bool, baseline: float | None, topic: str
) -> tuple[StereoRig, Rectify]:
    sides = [info_content(info) for info in infos]
    left, right = (side["projection_matrix"].reshape(3, 4) for side in sides)
    if baseline:
        left[0, 3], right[0, 3] = 0.0, -right[0, 0] * baseline
    if left[0, 0] and left[0, 3] == right[0, 3]:
        raise InputError(f"{topic} implies a baseline of zero: set ros2.baseline to the distance between the lenses")
    for side, P in zip(sides, (left, right), strict=True):
        if is_rectified:  # K, D and R describe the raw image, and P this one
            side |= {"camera_matrix": P[:, :3].ravel(), "rectification_matrix": np.eye(3).ravel()}
            side |= {"distortion_model": "plumb_bob", "distortion_coefficients": np.zeros(4)}
    raw = checked_stereo(camera_info_pair(sides[0], sides[1], Path(topic)), Path(topic), None)
    if is_rectified and np.allclose(left[:, :3], right[:, :3], rtol=0, atol=0.01):
        fx, fy, cx, cy = left[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
        return StereoRig(raw.width, raw.height, fx, fy, cx, cy, float(-raw.T_right_left[0, 3])), lambda *pair: pair
    return (rectifier := Rectifier(raw)).rig, rectifier
