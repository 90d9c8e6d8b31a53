"""A world whose walls stand wherever a floor map is not free."""

from pathlib import Path

import cv2
import numpy as np

from hal.sim import textures
from hal.sim.scene import Scene, wall
from hal.sim.site import Site
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, moved_points
from runtime.planning.grid import FloorMap

_HEIGHT = 2.5
_PANEL = 2.5
_REACH = 14.0  # from the path; further walls are left out, to keep large maps quick
_ENLARGE = 3  # so that the outline of a single cell has an area


def map_world(floor: FloorMap, start: Pose2, path: Floats, seed: int, photographs: Path | None = None) -> Scene:
    """In the frame of `start`, as `path` is."""
    site = Site(path, seed, photographs)
    site.shell(_REACH, _HEIGHT, site.material(2.0, textures.carpet), site.material(2.4, textures.tiles))
    blocked = np.pad(~floor.free, 1, constant_values=True).astype(np.uint8).repeat(_ENLARGE, 0).repeat(_ENLARGE, 1)
    look, covered = site.material(2.0, textures.bricks), 0.0
    for contour in cv2.findContours(blocked, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
        cells = (cv2.approxPolyDP(contour, 0.9 * _ENLARGE if len(contour) > 12 else 0, True)[::-1, 0] + 0.5) / _ENLARGE
        outline = moved_points(start.inverse(), floor.points(cells - 1.5))
        for first, last in zip(outline, np.roll(outline, -1, axis=0), strict=True):
            length = float(np.hypot(*(last - first)))
            joints = np.linspace(first, last, int(length / _PANEL) + 2)
            for index in range(len(joints) - 1):
                if length and np.hypot(*(site.path[::10] - joints[index]).T).min() < _REACH:
                    if covered > _PANEL:
                        painters = (
                            textures.bricks,
                            textures.stone,
                            textures.shelves,
                            textures.poster,
                            textures.plaster,
                        )
                        look, covered = site.material(2.0, *painters), 0.0
                    site.faces.append(
                        wall(
                            joints[index], joints[index + 1], 0, _HEIGHT, look._replace(offset=(covered / look.size, 0))
                        )
                    )
                    covered += length / (len(joints) - 1)
    return site.scene()
