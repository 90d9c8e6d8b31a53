"""A docking target, on a board that stands in a world."""

from dataclasses import replace

import cv2
import numpy as np

from hal.sim.scene import Material, Scene, box, wall
from hal.sim.textures import SIDE, pack_mipmaps
from runtime.core.geometry import Pose2, moved_points
from runtime.localisation.docking import Target

_CENTRE_HEIGHT = 0.4


def with_target(scene: Scene, target: Target, dock: Pose2) -> Scene:
    """`dock` is where the base is to stop."""
    width, height, _ = (board := target.board()).getRightBottomCorner()
    side, scale = 1.25 * max(width, height), 4 * SIDE / (1.25 * max(width, height))
    across, down = (2 * round(scale * length / 2) for length in (width, height))
    # With rows to spare, or OpenCV's rounding can put a marker past the edge.
    large = board.generateImage((4 * across, 4 * down + 8))[4:-4]
    drawn = cv2.resize(large, (across, down), interpolation=cv2.INTER_AREA)
    sheet = np.pad(drawn, [((4 * SIDE - length) // 2,) * 2 for length in (down, across)], constant_values=255)
    picture = np.asarray(20 + 0.7 * cv2.resize(sheet, (SIDE, SIDE), interpolation=cv2.INTER_AREA), np.uint8)
    ends = moved_points(dock, np.array([(target.distance, side / 2), (target.distance, -side / 2)]))
    face = wall(
        ends[0], ends[1], _CENTRE_HEIGHT - side / 2, _CENTRE_HEIGHT + side / 2, Material(len(scene.mipmaps), side)
    )
    stand = box(dock @ Pose2(target.distance + 0.11), (0.2, side, _CENTRE_HEIGHT + side / 2), scene.obstacle_material)
    faces, mipmaps = np.concatenate([scene.faces, stand, face]), np.vstack([scene.mipmaps, pack_mipmaps([picture])])
    return replace(scene, faces=faces, mipmaps=mipmaps)
