"""Folders in the layout of the EuRoC MAV data set."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from hal.datafiles import read_rows, read_table, row_numbers
from hal.recordings.recording import Recording, TimedPoses, frames_from_files
from hal.stereo.euroc import read_calibration
from hal.stereo.rectify import Rectifier
from runtime.core.arrays import Floats
from runtime.errors import InputError


def open_euroc(root: Path) -> Recording:
    raw, T_body_left = read_calibration(root)
    rectifier = Rectifier(raw)
    left, right = _images(root / "cam0"), _images(root / "cam1")
    pairs = [(t, left[t], right[t]) for t in sorted(left.keys() & right.keys())]
    if not pairs:
        raise InputError(f"{root}: cam0 and cam1 share no timestamps: the cameras must be synchronised")
    unpaired = len(left.keys() ^ right.keys())
    return Recording(
        rectifier.rig,
        len(pairs),
        partial(frames_from_files, pairs, rectifier.rig, rectifier),
        _truth(root / "state_groundtruth_estimate0/data.csv", T_body_left @ rectifier.T_raw_rectified),
        (f"{unpaired} images have no partner in the other camera, and are left out",) if unpaired else (),
    )


def _images(camera: Path) -> dict[float, Path]:
    index = camera / "data.csv"
    return {
        row_numbers(index, number, cells, 1)[0] / 1e9: camera / "data" / Path(cells[-1]).name
        for number, cells in read_rows(index)
    }


def _truth(path: Path, T_body_camera: Floats) -> TimedPoses | None:
    if not path.is_file() or not len(table := read_table(path, 8)):
        return None
    if not np.allclose(np.linalg.norm(table[:, 4:], axis=1), 1, atol=0.05):
        raise InputError(f"{path}: columns 5 to 8 are not unit quaternions (w x y z): correct or remove the file")
    poses = np.tile(np.eye(4), (len(table), 1, 1))
    poses[:, :3, :3] = Rotation.from_quat(table[:, [5, 6, 7, 4]]).as_matrix()
    poses[:, :3, 3] = table[:, 1:4]
    return TimedPoses(table[:, 0] / 1e9, poses @ T_body_camera)
