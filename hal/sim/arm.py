"""Arms of 2, 4 and 6 joints with the camera in hand, and something for them to look at."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from hal.sim import textures
from hal.sim.scene import Material, Scene, box
from hal.sim.worlds import build_world
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, camera_mount, rigid

# Each link: the way to its joint, and the joint's axis. At zero the camera looks along x, from (0.43, 0, 0.65).
_X, _Y, _Z = np.eye(3)
_TO_ELBOW = [((0, 0, 0.2), _Z), ((0, 0, 0.1), _Y), ((0, 0, 0.35), _Y)]
ARMS = {
    2: [((0.36, 0, 0.62), _Z), ((0.02, 0, 0.03), _Y)],
    4: [*_TO_ELBOW, ((0.38, 0, 0), _Y)],
    6: [*_TO_ELBOW, ((0.3, 0, 0), _Z), ((0.05, 0, 0), _Y), ((0.03, 0, 0), _X)],
}


def arm_camera(angles: Sequence[float] | Floats) -> Floats:
    """T_base_camera."""
    links, T = ARMS[len(angles)], np.eye(4)
    turns = Rotation.from_rotvec([angle * axis for angle, (_, axis) in zip(angles, links, strict=True)]).as_matrix()
    for turn, (offset, _) in zip(turns, links, strict=True):
        T = T @ rigid(turn, offset)
    return T @ camera_mount(x=0.05)


def workbench(seed: int) -> Scene:
    """An office with a stepped target in the middle of the view, and a nearer plate at the right (440,180,520,300)."""
    room, random = build_world("office", np.linspace([0, 0], [1.6, 0], 20), seed), np.random.default_rng(seed)
    pictures = [np.asarray(textures.poster(random) // 2 + textures.stone(random) // 2, np.uint8) for _ in range(2)]
    target, plate = (Material(len(room.mipmaps) + index, size) for index, size in enumerate((0.7, 0.35)))
    pieces = [
        box(Pose2(1.5, 0), (0.1, 0.7, 1.0), target),
        box(Pose2(1.42, 0.1), (0.14, 0.2, 0.85), target._replace(offset=(0.5, 0.3))),
        box(Pose2(0.93, -0.21), (0.005, 0.11, 0.16), plate, bottom=0.57),
    ]
    mipmaps = np.vstack([room.mipmaps, textures.pack_mipmaps(pictures)])
    return replace(room, faces=np.concatenate([room.faces, *pieces]), mipmaps=mipmaps)
