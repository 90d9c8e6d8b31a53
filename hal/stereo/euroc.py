"""The calibration in a folder of the EuRoC MAV layout."""

from pathlib import Path

from hal.datafiles import numbers, read_yaml
from hal.stereo.rectify import RawStereo, lens_from_yaml
from runtime.core.arrays import Floats
from runtime.core.geometry import checked_rigid, invert
from runtime.errors import InputError


def find_root(folder: Path) -> Path | None:
    return next((root for root in (folder / "mav0", folder) if (root / "cam0").is_dir()), None)


def read_calibration(root: Path) -> tuple[RawStereo, Floats]:
    """The pair, and T_body_left."""
    cameras, mounts, sizes = [], [], []
    for path in (root / "cam0/sensor.yaml", root / "cam1/sensor.yaml"):
        sensor = read_yaml(path)
        cameras.append(lens_from_yaml(sensor, "distortion_coefficients", path))
        mounts.append(checked_rigid(numbers(sensor, "T_BS", (16,), path).reshape(4, 4), f"{path}: T_BS"))
        sizes.append(numbers(sensor, "resolution", (2,), path).astype(int).tolist())
    if sizes[0] != sizes[1]:
        raise InputError(f"{root}: cam0 is {sizes[0]} and cam1 {sizes[1]}: both need the same resolution")
    T_right_left = invert(mounts[1]) @ mounts[0]
    return RawStereo(sizes[0][0], sizes[0][1], cameras[0], cameras[1], T_right_left, "EuRoC"), mounts[0]
