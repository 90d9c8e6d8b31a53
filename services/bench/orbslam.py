"""ORB-SLAM3 as an optional judge. It is GPL, and it can crash, so it only ever runs in a child process."""

import importlib.util
import math
import multiprocessing
import os
import tempfile
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from hal.sim.body import Body, BodySettings
from hal.sim.camera import CameraSettings, SimCamera
from hal.sim.worlds import WORLDS, build_world
from runtime.arrays import Floats, Image
from runtime.errors import InputError
from runtime.geometry import Pose2
from runtime.values import StereoFrame, StereoRig

FEATURES = 800
INSTALL_HINT = "pip install pyorbslam3, and apt install libgl1 libegl1 libopengl0 libsm6 libice6 libxext6"

_BRANCHES, _LEVELS = 10, 4
_CLOSE_POINTS = 40.0  # in baselines; the best of 40, 60 and 100 on our tuning worlds


def is_installed() -> bool:
    return importlib.util.find_spec("pyorbslam3") is not None


@cache
def vocabulary() -> str:
    """A k-means tree of ORB descriptors in DBoW2's text format, since the package ships none."""
    random, orb, found = np.random.default_rng(0), cv2.ORB.create(FEATURES), []
    for name in WORLDS:
        scene = build_world(name, np.array([(0.0, 0.0), (1.0, 0.0), (2.0, 0.0), (3.0, 0.0)]), 0)
        camera = SimCamera(Body(BodySettings(), 0), scene, CameraSettings(), 0)
        for index in range(20):
            image = camera.photograph(0, Pose2(0.15 * index, 0, 0.9 * index)).left
            found.append(orb.detectAndCompute(image, np.full_like(image, 255))[1])
    bits = np.unpackbits(np.vstack([d for d in found if d is not None]).astype(np.uint8), axis=1).astype(np.float32)
    lines, pending = [f"{_BRANCHES} {_LEVELS} 0 0"], [(0, 1, bits)]
    for parent, level, members in pending:
        centres = members[random.choice(len(members), min(_BRANCHES, len(members)), replace=False)]
        for _ in range(4):
            nearest = (centres.sum(axis=1) - 2 * members @ centres.T).argmin(axis=1)
            groups = [members[nearest == index] for index in np.unique(nearest)]
            centres = np.array([group.mean(axis=0) > 0.5 for group in groups], np.float32)
        for centre, group in zip(centres, groups, strict=True):
            is_leaf = level == _LEVELS or len(group) == 1
            pending += [] if is_leaf else [(len(lines), level + 1, group)]
            weight = math.log(len(bits) / len(group)) if is_leaf else 0
            lines.append(f"{parent} {int(is_leaf)} {' '.join(map(str, np.packbits(centre > 0)))} {weight:.4f}")
    return "\n".join(lines)


def _settings(rig: StereoRig) -> str:
    camera = {"fx": rig.fx, "fy": rig.fy, "cx": rig.cx, "cy": rig.cy, "bf": rig.fx * rig.baseline, "fps": 30.0}
    values: dict[str, object] = {f"Camera.{key}": float(value) for key, value in camera.items()}
    values |= {f"Camera.{key}": 0.0 for key in ("k1", "k2", "p1", "p2")}
    values |= {"Camera.type": '"PinHole"', "Camera.width": rig.width, "Camera.height": rig.height, "Camera.RGB": 1}
    orb = {"nFeatures": FEATURES, "scaleFactor": 1.2, "nLevels": 8, "iniThFAST": 20, "minThFAST": 7}
    values |= {f"ORBextractor.{key}": value for key, value in orb.items()} | {"ThDepth": _CLOSE_POINTS}
    viewer = "KeyFrameSize KeyFrameLineWidth GraphLineWidth PointSize CameraSize CameraLineWidth"
    values |= {f"Viewer.{key}": 1.0 for key in (*viewer.split(), *(f"Viewpoint{axis}" for axis in "XYZF"))}
    return "%YAML:1.0\n" + "".join(f"{key}: {value}\n" for key, value in values.items())


def start_here(rig: StereoRig, words: str) -> Any:
    """For a child process: it also silences the process's output."""
    os.dup2(quiet := os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(quiet, 2)
    import pyorbslam3

    with tempfile.TemporaryDirectory() as folder:
        (words_path := Path(folder) / "words.txt").write_text(words)
        (settings_path := Path(folder) / "settings.yaml").write_text(_settings(rig))
        return pyorbslam3.Slam(words_path, settings_path, pyorbslam3.Sensor.STEREO)


def _serve(rig: StereoRig, words: str, pipe: Connection) -> None:
    slam = start_here(rig, words)
    pipe.send(None)
    while True:
        images: tuple[Image, Image, float] = pipe.recv()
        result = slam.track_stereo(*images)
        pipe.send(np.array(result.pose_wc, float) if result.pose_valid else None)


class OrbSlam:
    def __init__(self, rig: StereoRig) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(rig, vocabulary(), theirs))
        self._process.start()
        theirs.close()
        try:
            self._pipe.recv()
        except EOFError as error:
            raise InputError(f"ORB-SLAM3 does not start: run {INSTALL_HINT}") from error

    def __call__(self, frame: StereoFrame) -> Floats | None:
        """T_world_camera; None if it is lost, or has crashed."""
        try:
            self._pipe.send((frame.left, frame.right, frame.t))
            pose: Floats | None = self._pipe.recv()
        except (EOFError, OSError):
            return None
        return pose

    def close(self) -> None:
        self._process.kill()
        self._process.join()
