"""Real frames with the camera's pose for each, from a stereo recording or a folder of RGB-D frames."""

from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from hal.recordings.recording import read_image
from runtime.core.arrays import Floats, Image
from runtime.errors import InputError
from runtime.values import StereoFrame, StereoRig
from runtime.vision.tracker import Tracker
from services.offline.recordings import open_frames

_MOST_FRAMES = 200  # which are all held in memory
_BASELINE = 0.05  # metres, of the stereo pair that is made from a depth image, as on a D435


class PosedFrames(NamedTuple):
    rig: StereoRig
    frames: list[StereoFrame]
    poses: Floats  # (n, 4, 4) T_world_camera


def read_posed_frames(path: Path) -> PosedFrames:
    return _from_depth(path) if (path / "K.txt").is_file() else _from_stereo(path)


def _from_stereo(path: Path) -> PosedFrames:
    """The tracker gives the poses, so only its longest stretch without a restart is of use."""
    recording = open_frames(path)
    tracker = Tracker(recording.rig)
    tracked = []
    for frame in islice(recording.frames(), _MOST_FRAMES):
        if not (tracks := tracker.track(frame)).lost:
            tracked.append((tracks.restarts, frame, tracks.T_world_camera.copy()))
    longest = max((list(rows) for _, rows in groupby(tracked, lambda row: row[0])), key=len, default=[])
    return PosedFrames(recording.rig, [row[1] for row in longest], np.array([row[2] for row in longest]))


def _from_depth(folder: Path) -> PosedFrames:
    """It holds images/, depth/ in millimetres, K.txt, and poses.txt with a 4x4 matrix on each line."""
    try:
        (fx, _, cx), (_, fy, cy), _ = np.loadtxt(folder / "K.txt").tolist()
        poses = np.loadtxt(folder / "poses.txt").reshape(-1, 4, 4)
        files = list(zip(*(sorted((folder / name).iterdir()) for name in ("images", "depth")), poses, strict=True))
        frames = []
        for index, (image, depth, _) in enumerate(files[:_MOST_FRAMES]):
            left = read_image(image)
            millimetres = np.asarray(cv2.imread(str(depth), cv2.IMREAD_ANYDEPTH), float).reshape(left.shape)
            frames.append(StereoFrame(float(index), left, _right_image(left, millimetres / 1000, fx)))
        height, width = frames[0].left.shape
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{folder} needs K.txt, and as many of images/, depth/ and lines in poses.txt") from error
    return PosedFrames(
        StereoRig(width, height, fx=fx, fy=fy, cx=cx, cy=cy, baseline=_BASELINE), frames, poses[:_MOST_FRAMES]
    )


def _right_image(left: Image, depth: Floats, fx: float) -> Image:
    """It is black where the depth is unknown, so that nothing matches there."""
    disparities = np.divide(fx * _BASELINE, depth, out=np.full(depth.shape, -1e4), where=depth > 0).astype(np.float32)
    columns, rows = np.meshgrid(*(np.arange(size, dtype=np.float32) for size in left.shape[::-1]))
    sources = columns
    for _ in range(3):  # the disparity is known at the source, which is what is sought
        sources = columns + cv2.remap(disparities, sources, rows, cv2.INTER_NEAREST)
    return np.asarray(cv2.remap(left, sources, rows, cv2.INTER_CUBIC), np.uint8)
