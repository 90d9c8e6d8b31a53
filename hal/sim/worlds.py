"""Seeded worlds, furnished around a path so that the robot's way is free."""

import math
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from hal.sim import textures
from hal.sim.home import home
from hal.sim.scene import Scene, box, wall
from hal.sim.site import Site
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2
from runtime.errors import InputError

_MAX_EXTENT = 300.0
_MOVED_SHARE = 0.2


def build_world(name: str, path: Floats, seed: int, photographs: Path | None = None, is_changed: int = 0) -> Scene:
    """A world in which nothing stands on `path` (n, 2). If it `is_changed`, it is the same one, so many days on."""
    if name not in _BUILDERS:
        raise InputError(f"there is no world {name!r}: choose from {', '.join(_BUILDERS)}")
    if np.ptp(path, axis=0).max() > _MAX_EXTENT:
        raise InputError(f"the route spans more than {_MAX_EXTENT:g} m: simulate a part of it")
    site = Site(path, seed, photographs)
    _BUILDERS[name](site)
    if is_changed:
        site.random.random(is_changed - 1)
        site.move_furniture(_MOVED_SHARE)
        site.relight()
    return site.scene()


def _office(site: Site) -> None:
    floor, ceiling = site.material(2.0, textures.carpet), site.material(2.4, textures.tiles)
    corners = site.shell(3.0, 2.7, floor, ceiling)

    def panel(start: Floats, end: Floats) -> None:
        look = site.material(2.0, textures.plaster, textures.bricks, textures.stone, textures.shelves)
        site.faces.append(wall(start, end, 0, 2.7, look))
        if site.random.random() < 0.7:
            site.hang_picture(start, end)

    site.walls(corners, 2.5, panel)
    for _ in site.attempts(corners, 0.55):
        length, width, height = site.random.uniform([0.4, 0.35, 0.4], [1.5, 0.8, 1.9])
        if not (pose := site.free_spot(corners, length, width, askew=0.2)):
            continue
        look = site.material(1.3, textures.poster, textures.shelves, textures.stone)
        if length > 1.1 and height < 1.2:
            site.faces.append(box(pose, (length, width, 0.05), look, bottom=0.7))
            for side in (-1, 1):
                site.faces.append(box(pose @ Pose2(side * (length / 2 - 0.1)), (0.12, width, 0.7), look))
        else:
            site.faces.append(box(pose, (length, width, height), look))


def _warehouse(site: Site) -> None:
    floor, roof = site.material(4.0, textures.carpet), site.material(8.0, textures.tiles)
    corners = site.shell(6.0, 6.0, floor, roof)

    def panel(start: Floats, end: Floats) -> None:
        site.faces.append(wall(start, end, 0, 6.0, site.material(3.5, textures.bricks, textures.stone)))

    site.walls(corners, 6.0, panel)
    # Every rack is loaded with the same few cartons.
    steel = site.material(1.0, textures.stone)
    cartons = [site.material(1.2, textures.poster, textures.stone) for _ in range(4)]
    for _ in site.attempts(corners, 0.12):
        if not (pose := site.free_spot(corners, 2.8, 1.0, askew=0.0)):
            continue
        for side in (-1, 1):
            site.faces.append(box(pose @ Pose2(1.35 * side), (0.1, 1.0, 3.6), steel))
        for level in (0.15, 1.3, 2.45):
            site.faces.append(box(pose, (2.6, 1.0, 0.1), steel, bottom=level))
            for slot in (-0.85, 0.0, 0.85):
                if site.random.random() < 0.75:
                    size, carton = (0.72, 0.8, site.random.uniform(0.45, 0.9)), site.random.integers(4)
                    site.faces.append(box(pose @ Pose2(slot), size, cartons[carton], bottom=level + 0.1))
    for _ in site.attempts(corners, 0.12):
        if pose := site.free_spot(corners, 1.0, 0.8, askew=0.4):
            site.faces.append(box(pose, (1.0, 0.8, site.random.uniform(0.4, 1.3)), cartons[0]))


def _corridor(site: Site) -> None:
    cell, half_width = 0.1, 1.2
    floor, ceiling = site.material(2.0, textures.tiles), site.material(2.4, textures.tiles)
    corners = site.shell(5.0, 2.5, floor, ceiling)

    # The corridor runs on past both ends of the path.
    ends = []
    for end, inner in ((0, min(3, len(site.path) - 1)), (-1, -min(4, len(site.path)))):
        onward = site.path[end] - site.path[inner]
        ends.append(site.path[end] + 2.0 * onward / max(np.hypot(*onward), 1e-6))
    line = np.rint((np.vstack([ends[0], site.path, ends[1]]) - corners[0]) / cell).astype(np.int32)
    free = np.zeros(np.ceil((corners[2] - corners[0])[::-1] / cell).astype(int), np.uint8)
    cv2.polylines(free, [line], False, 1, round(2 * half_width / cell))

    def panel(start: Floats, end: Floats) -> None:
        kind = site.random.random()
        look = site.material(2.0, textures.bricks if kind < 0.15 else textures.plaster)
        site.faces.append(wall(start, end, 0, 2.5, look))
        if kind > 0.55:
            site.hang_picture(start, end)

    for contour in cv2.findContours(free, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
        site.walls(cv2.approxPolyDP(contour, 2.0, True)[:, 0] * cell + corners[0], 2.0, panel)


def _gallery(site: Site) -> None:
    """Bare all round, but for pictures on the right of the path. They end where it does."""
    corners = site.shell(4.0, 2.7, site.material(2.0, textures.plaster), site.material(2.0, textures.plaster))
    site.walls(corners, 50.0, lambda a, b: site.faces.append(wall(a, b, 0, 2.7, site.material(2.0, textures.plaster))))
    stations = site.path[np.linspace(0, len(site.path) - 1, len(site.path) // 12 + 2).astype(int)]
    along = np.gradient(stations, axis=0)
    joints = stations + site.random.uniform(1.1, 1.5) * along[:, ::-1] * [1, -1] / (np.hypot(*along.T)[:, None] + 1e-9)
    for first, last in pairwise(joints):
        if math.dist(first, last) > 0.01:
            site.faces.append(
                wall(last, first, 0, 1.8, site.material(1.4, textures.poster, textures.shelves, textures.stone))
            )


WORLDS = {"office": _office, "warehouse": _warehouse, "corridor": _corridor}
# These two have bare views. The gallery needs a moving head, and the home needs the wheels.
_BUILDERS = WORLDS | {"gallery": _gallery, "home": home}
