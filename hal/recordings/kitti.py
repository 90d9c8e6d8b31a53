"""Folders in the layout of the KITTI odometry data set, and the usual variations of it."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from hal.datafiles import numbers, read_table, read_yaml
from hal.recordings.recording import Recording, TimedPoses, frames_from_files, read_image
from hal.stereo.kitti import read_rig
from runtime.core.arrays import Floats
from runtime.errors import InputError
from runtime.values import StereoRig

_RATE_HZ = 10.0
# Folder names, and the number of the left camera's projection matrix.
_LAYOUTS = (
    ("image_0", "image_1", 0),
    ("image_l", "image_r", 0),
    ("left", "right", 0),
    ("image_2", "image_3", 2),
)

Layout = tuple[Path, Path, int]


def find_layout(folder: Path) -> Layout | None:
    folders = {child.name.lower(): child for child in folder.iterdir() if child.is_dir()}
    return next(((folders[a], folders[b], n) for a, b, n in _LAYOUTS if a in folders and b in folders), None)


def open_kitti(folder: Path, layout: Layout) -> Recording:
    left, right = _images(layout[0]), _images(layout[1])
    if not left or len(left) != len(right):
        raise InputError(f"{folder} has {len(left)} left and {len(right)} right images: give them in pairs")
    height, width = read_image(left[0]).shape
    notes = []
    if (folder / "rig.json").is_file() and not (folder / "calib.txt").is_file():
        rig = _read_json_rig(folder / "rig.json")
    else:
        rig = read_rig(folder / "calib.txt", width, height, layout[2])
    if (folder / "times.txt").is_file():
        t = _one_for_each(folder / "times.txt", 1, len(left))[:, 0]
        if (np.diff(t) <= 0).any():
            raise InputError(f"{folder / 'times.txt'}: the times must increase: correct or remove the file")
    else:
        t = np.arange(len(left)) / _RATE_HZ
        notes.append(f"there is no times.txt, so {_RATE_HZ:g} frames a second are assumed")

    truth = None
    for path in (
        folder / "poses.txt",
        folder.resolve().parent.parent / "poses" / f"{folder.resolve().name}.txt",
    ):
        if truth is None and path.is_file():
            truth = TimedPoses(t, np.tile(np.eye(4), (len(t), 1, 1)))
            truth.poses[:, :3] = _one_for_each(path, 12, len(t)).reshape(-1, 3, 4)
    if truth is None and (folder / "truth.txt").is_file():  # positions alone
        truth = TimedPoses(t, np.tile(np.eye(4), (len(t), 1, 1)))
        truth.poses[:, :3, 3] = _one_for_each(folder / "truth.txt", 3, len(t))
    pairs = list(zip(t.tolist(), left, right, strict=True))
    return Recording(rig, len(pairs), partial(frames_from_files, pairs, rig), truth, tuple(notes))


def _read_json_rig(path: Path) -> StereoRig:
    content, keys = read_yaml(path), ("width", "height", "fx", "fy", "cx", "cy", "baseline")
    width, height, *lens = (numbers(content, key, (1,), path).item() for key in keys)
    try:
        return StereoRig(int(width), int(height), *lens)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _images(folder: Path) -> list[Path]:
    files = [f for f in folder.iterdir() if f.suffix.lower() in (".png", ".jpg", ".jpeg") and f.name[0] != "."]
    return sorted(files, key=lambda file: [int(part) for part in re.findall(r"\d+", file.stem)])


def _one_for_each(path: Path, columns: int, images: int) -> Floats:
    table = read_table(path, columns)
    if len(table) < images:
        raise InputError(f"{path} has {len(table)} rows for {images} images: complete or remove the file")
    return table[:images]
