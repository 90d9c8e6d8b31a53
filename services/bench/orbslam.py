"""The vocabulary and the settings that ORB-SLAM3 is given."""

import math
from functools import cache

import cv2
import numpy as np

from hal.sim.body import Body, BodySettings
from hal.sim.camera import CameraSettings, SimCamera
from hal.sim.worlds import WORLDS, build_world
from runtime.core.geometry import Pose2
from runtime.values import StereoRig

FEATURES = 800

_BRANCHES, _LEVELS = 10, 4
_CLOSE_POINTS = 40.0  # in baselines; the best of 40, 60 and 100 on our tuning worlds


def files(rig: StereoRig) -> dict[str, str]:
    return {"words.txt": vocabulary(), "settings.yaml": _settings(rig)}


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
