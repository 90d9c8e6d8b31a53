"""What every kind of recording gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from hal.stereo.rectify import Rectifier
from runtime.core.arrays import Floats, Image
from runtime.errors import InputError
from runtime.values import StereoFrame, StereoRig


@dataclass(frozen=True)
class TimedPoses:
    t: Floats
    poses: Floats  # (n, 4, 4), of the rectified left camera


@dataclass(frozen=True)
class Recording:
    rig: StereoRig
    count: int  # of frames; for some kinds only an estimate
    frames: Callable[[], Iterator[StereoFrame]]
    truth: TimedPoses | None = None
    notes: tuple[str, ...] = ()  # what was assumed or left out
    odometry: Floats | None = None  # rows (t, x, y, yaw)
    commands: Floats | None = None  # rows (t, v, omega)


def read_image(path: Path, size: tuple[int, int] | None = None) -> Image:
    image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) if path.is_file() else None
    if image is None:
        raise InputError(f"{path} is missing or not a readable image: copy the recording again")
    if size and image.shape[::-1] != size:
        raise InputError(
            f"{path} is {image.shape[1]}x{image.shape[0]}, not {size[0]}x{size[1]}: "
            "use the calibration that belongs to these images"
        )
    return np.asarray(image, np.uint8)


def frames_from_files(
    pairs: Sequence[tuple[float, Path, Path]], rig: StereoRig, rectifier: Rectifier | None = None
) -> Iterator[StereoFrame]:
    for t, *paths in pairs:
        left, right = (read_image(path, (rig.width, rig.height)) for path in paths)
        yield StereoFrame(t, *(rectifier(left, right) if rectifier else (left, right)))
