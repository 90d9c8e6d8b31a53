"""A room with a wooden floor and one bare, painted wall, which is the plane x = 0. The room lies at negative x."""

import cv2
import numpy as np

from hal.engine.building import Building, plain
from hal.engine.shapes import box, sheet
from runtime.core.arrays import Image
from runtime.core.geometry import rigid

_DEPTH, _WIDTH, _HEIGHT = 6.0, 9.0, 2.6
_SIDE = 1024  # texels, over two metres
_PLANKS = 16


def wood(seed: int = 0) -> Image:
    """Planks of nearly one tone, with a grain of a few grey levels."""
    random = np.random.default_rng([seed, 31])
    grain = cv2.resize(random.standard_normal((_SIDE // 2, _SIDE // 64)), (_SIDE, _SIDE), interpolation=cv2.INTER_CUBIC)
    planks = (130 + 3 * np.asarray(grain, float)).reshape(_PLANKS, -1, _SIDE)
    for plank in planks:
        plank += np.roll(random.normal(0, 4, 2).repeat(_SIDE // 2), random.integers(_SIDE))
        plank[0] -= 12
    return np.asarray(planks.reshape(_SIDE, _SIDE).clip(0, 255), np.uint8)


def painted_room(seed: int = 0) -> Building:
    random, paint, half = np.random.default_rng([seed, 32]), plain(0.85), _WIDTH / 2
    corners = np.array([(0, half, 0), (0, -half, 0), (-_DEPTH, -half, 0), (-_DEPTH, half, 0), (0, half, 0)])
    surfaces = [sheet(corners[i], corners[i + 1] - corners[i], (0, 0, _HEIGHT), paint) for i in range(4)]
    surfaces.append(sheet((-_DEPTH, -half, 0), (_DEPTH, 0, 0), (0, _WIDTH, 0), wood(seed), 2.0))
    surfaces.append(sheet((-_DEPTH, -half, _HEIGHT), (0, _WIDTH, 0), (_DEPTH, 0, 0), paint))
    places = [(0.3 - _DEPTH, y) for y in (-3, -1, 1, 3)] + [
        (x, y) for x in (-4.5, -3) for y in (0.3 - half, half - 0.3)
    ]
    for x, y in places:
        height, shelves = random.uniform(0.9, 2), random.integers(30, 220, (7, 9), np.uint8)
        picture = np.asarray(cv2.resize(shelves, (256, 256), interpolation=cv2.INTER_NEAREST), np.uint8)
        size = (0.5, 1.2, height) if abs(y) < half - 1 else (1.2, 0.5, height)
        surfaces.append(box(size, picture).moved(rigid(np.eye(3), [x, y, height / 2])))
    return Building(tuple(surfaces))
