"""A home: painted walls close around the path, a wooden floor, plain furniture, thin legs and dead ends."""

import cv2
import numpy as np

from hal.sim import textures
from hal.sim.furniture import CHAIR_SIDE, chair, table
from hal.sim.scene import box, wall
from hal.sim.site import Site
from runtime.core.arrays import Floats

_HEIGHT = 2.5
_CELL = 0.1
_ROOM_EVERY = 25  # points of the path, which are 0.1 m apart
_WALL_GAP = (0.8, 2.4)  # from the path to each wall of its room
_NOOK_LENGTH, _NOOK_HALF_WIDTH = 3.5, 0.5


def home(site: Site) -> None:
    corners = site.shell(
        _NOOK_LENGTH + 0.5, _HEIGHT, site.material(1.4, textures.wood), site.material(2, textures.paint)
    )
    inside = _floor_plan(site, corners)

    def panel(start: Floats, end: Floats) -> None:
        kind = site.random.random()
        site.faces.append(
            wall(start, end, 0, _HEIGHT, site.material(1.2, textures.stripes if kind < 0.15 else textures.paint))
        )
        if kind > 0.7 and np.hypot(*(end - start)) > 1.0:
            site.hang_picture(start, end)

    for contour in cv2.findContours(inside, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
        site.walls(cv2.approxPolyDP(contour, 1.0, True)[:, 0] * _CELL + corners[0], 4.0, panel)
    for _ in site.attempts(corners, 0.9):
        _furnish(site, corners)


def _floor_plan(site: Site, corners: Floats) -> np.ndarray[tuple[int, ...], np.dtype[np.uint8]]:
    """A room around each stretch of the path, and off each room a passage that leads nowhere."""
    inside = np.zeros(np.ceil((corners[2] - corners[0])[::-1] / _CELL).astype(int), np.uint8)

    def clear(low: Floats, high: Floats) -> None:
        (x0, y0), (x1, y1) = np.rint((np.array([low, high]) - corners[0]) / _CELL).astype(int)
        inside[y0 : y1 + 1, x0 : x1 + 1] = 1

    for first in range(0, len(site.path), _ROOM_EVERY):
        stretch = site.path[first : first + _ROOM_EVERY + 1]
        below, above = site.random.uniform(*_WALL_GAP, (2, 2))
        clear(stretch.min(axis=0) - below, stretch.max(axis=0) + above)
        nook_end = stretch[0] + _NOOK_LENGTH * site.random.choice([-1, 1]) * np.eye(2)[site.random.integers(2)]
        ends = np.array([stretch[0], nook_end])
        clear(ends.min(axis=0) - _NOOK_HALF_WIDTH + _CELL, ends.max(axis=0) + _NOOK_HALF_WIDTH - _CELL)
    return inside


def _furnish(site: Site, corners: Floats) -> None:
    kind, look = site.random.random(), site.material(1.3, textures.veneer)
    length, width, height = site.random.uniform([0.5, 0.35, 0.4], [1.6, 0.8, 1.8])
    if kind < 0.35:
        if pose := site.free_spot(corners, CHAIR_SIDE, CHAIR_SIDE, askew=0.6):
            site.faces.append(chair(pose, look))
    elif pose := site.free_spot(corners, length, width, askew=0.05):
        if kind < 0.55:
            site.faces.append(table(pose, (length, width, 0.74), look))
        else:
            site.faces.append(
                box(pose, (length, width, height), site.material(1.3, textures.shelves) if kind > 0.85 else look)
            )
