"""Learned against classical features on a real recording, some of whose frames are given made-up shadows."""

import math
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from runtime.core.geometry import invert
from runtime.localisation.describers import XFeat, sift
from runtime.localisation.finder import guess_poses
from runtime.values import StereoFrame
from runtime.vision.tracker import Tracker
from services.bench.runner import Result
from services.offline.recordings import open_frames

_MOST_FRAMES = 200
_RIGHT = 0.2  # of the distance to the view, or in metres if that is more


def _relit(frame: StereoFrame, random: np.random.Generator) -> StereoFrame:
    shadows = cv2.resize(random.uniform(-1, 1, (5, 7)), frame.left.shape[::-1], interpolation=cv2.INTER_CUBIC)
    light, gamma = 0.4 + 0.3 * np.tanh(8 * shadows), random.uniform(0.7, 1.5)
    left, right = (
        (255 * (image / 255) ** gamma * light + random.normal(0, 4, image.shape)).clip(0, 255).astype(np.uint8)
        for image in (frame.left, frame.right)
    )
    return StereoFrame(frame.t, left, right)


def compare_on_recording(path: Path, model: Path | None) -> Result:
    """Four frames are the views. About forty others are placed against them, and judged by the tracker's pose."""
    recording, random = open_frames(path), np.random.default_rng(0)
    frames, tracker = list(islice(recording.frames(), _MOST_FRAMES)), Tracker(recording.rig)
    poses, views = (
        [tracker.track(frame).T_world_camera for frame in frames],
        range(0, len(frames), -(-len(frames) // 4)),
    )
    queries = [index for index in range(0, len(frames), max(len(frames) // 40, 1)) if index not in views]
    lights = {"as recorded": [frames[i] for i in queries], "relit": [_relit(frames[i], random) for i in queries]}
    result: Result = {light: {} for light in lights}
    for name, describe in ({"SIFT": sift} | ({"XFeat": XFeat(model)} if model else {})).items():
        described = [describe(np.asarray(cv2.pyrDown(frames[view].left), np.uint8)) for view in views]
        for light, shown in lights.items():
            counts = result[light][name] = {"right": 0, "wrong": 0, "refused": 0}
            for index, frame in zip(queries, shown, strict=True):
                verdict = "refused"
                for view, T in guess_poses(recording.rig, frame, (describe, described))[:1]:
                    true = (invert(poses[views[view]]) @ poses[index])[:3, 3]
                    verdict = "right" if math.dist(true, T[:3, 3]) < _RIGHT * max(math.hypot(*true), 1) else "wrong"
                counts[verdict] += 1
    return result
