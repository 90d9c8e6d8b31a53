"""Seeded worlds, furnished around a path so that the robot's way is free."""

import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from hal.sim import textures
from hal.sim.scene import Faces, Material, Scene, box, face, wall
from runtime.arrays import Floats
from runtime.errors import InputError
from runtime.geometry import Pose2

_CLEARANCE = 0.65
_MAX_EXTENT = 300.0
_MAX_PIECES = 400
_VARIANTS = 3
_MOVED_SHARE = 0.2


def build_world(name: str, path: Floats, seed: int, photographs: Path | None = None, is_changed: bool = False) -> Scene:
    """A world in which nothing stands on `path` (n, 2). If it `is_changed`, it is the same one on another day."""
    if name not in _BUILDERS:
        raise InputError(f"there is no world {name!r}: choose from {', '.join(_BUILDERS)}")
    if np.ptp(path, axis=0).max() > _MAX_EXTENT:
        raise InputError(f"the route spans more than {_MAX_EXTENT:g} m: simulate a part of it")
    site = Site(path, seed, photographs)
    _BUILDERS[name](site)
    if is_changed:
        site.move_furniture(_MOVED_SHARE)
        site.relight()
    return site.scene()


class Site:
    """A world under construction."""

    def __init__(self, path: Floats, seed: int, photographs: Path | None) -> None:
        travelled = np.append(0, np.cumsum(np.hypot(*np.diff(path, axis=0).T)))
        self.path = path[np.append(np.unique(travelled // 0.1, return_index=True)[1], -1)]
        self.random = np.random.default_rng([seed, 1])
        self.faces: list[Faces] = []
        self.pictures = textures.load_photographs(photographs) if photographs else []
        self._photographs = len(self.pictures)
        self._pieces: list[tuple[int, Pose2, Floats, float, float]] = []  # first faces, place, room, length, width
        self._painted: dict[tuple[textures.Painter, int], int] = {}
        self._taken: list[tuple[float, float, float]] = []

    def scene(self) -> Scene:
        obstacle = self.material(1.0, textures.poster)
        return Scene(np.concatenate(self.faces), textures.pack_mipmaps(self.pictures), obstacle)

    def move_furniture(self, share: float) -> None:
        pieces = list(self._pieces)
        ends = [start for start, *_ in pieces[1:]] + [len(self.faces)]
        for index in self.random.permutation(len(pieces))[: math.ceil(share * len(pieces))]:
            start, old, room, length, width = pieces[index]
            new = next(
                filter(None, (self.free_spot(room, length, width, askew=0.5) for _ in range(500))),
                old @ Pose2(yaw=math.pi),
            )
            T = (new @ old.inverse()).matrix()
            for faces in self.faces[start : ends[index]]:
                faces["axes"] = T[:3, :3] @ faces["axes"]
                faces["axes"][:, :, 2] += T[:3, 3]

    def relight(self) -> None:
        """Each face gets brighter or darker by its place, and every surface gets patches of shade."""
        self.pictures = [textures.shaded(picture, self.random) for picture in self.pictures]
        for faces in self.faces:
            x, y, _ = faces["axes"][:, :, 2].T
            faces["light"] *= 0.8 + 0.35 * np.sin(0.9 * x + 0.6 * y) + self.random.uniform(-0.15, 0.15, len(faces))

    def material(self, size: float, *painters: textures.Painter) -> Material:
        """One of these looks, or a photograph if there are any. Bare plaster stays bare."""
        painter = painters[self.random.integers(len(painters))]
        if self._photographs and painter is not textures.plaster:
            texture = int(self.random.integers(self._photographs))
        else:
            key = (painter, int(self.random.integers(_VARIANTS)))
            if key not in self._painted:
                self._painted[key] = len(self.pictures)
                self.pictures.append(painter(self.random))
            texture = self._painted[key]
        return Material(texture, size * self.random.uniform(0.8, 1.25), (self.random.random(), 0.0))

    def shell(self, margin: float, height: float, floor: Material, ceiling: Material) -> Floats:
        """Floor and ceiling around the path. Gives their corners, clockwise."""
        (x0, y0), (x1, y1) = self.path.min(axis=0) - margin, self.path.max(axis=0) + margin
        self.faces.append(face([x0, y0, 0], [x1 - x0, 0, 0], [0, y1 - y0, 0], floor))
        self.faces.append(face([x0, y0, height], [0, y1 - y0, 0], [x1 - x0, 0, 0], ceiling))
        return np.array([[x0, y0], [x0, y1], [x1, y1], [x1, y0]])

    def walls(self, outline: Floats, panel: float, build: Callable[[Floats, Floats], None]) -> None:
        for start, end in zip(outline, np.roll(outline, -1, axis=0), strict=True):
            joints = np.linspace(start, end, math.ceil(math.dist(start, end) / panel) + 1)
            for index in range(len(joints) - 1):
                build(joints[index], joints[index + 1])

    def hang_picture(self, start: Floats, end: Floats) -> None:
        along = end - start
        proud = 0.01 * np.array([along[1], -along[0]]) / np.hypot(*along)
        first, last = self.random.uniform(0.05, 0.35), self.random.uniform(0.65, 0.95)
        bottom, look = self.random.uniform(0.1, 0.9), self.material(1.2, textures.poster, textures.shelves)
        self.faces.append(wall(start + first * along + proud, start + last * along + proud, bottom, bottom + 1.1, look))

    def free_spot(self, corners: Floats, length: float, width: float, askew: float) -> Pose2 | None:
        """A random place for a footprint, or None if the one tried is taken or on the path."""
        x, y = self.random.uniform(corners[0], corners[2])
        yaw = self.random.integers(2) * math.pi / 2 + self.random.normal(0, askew)
        local = (self.path - [x, y]) @ [[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]]
        gap = np.hypot(*np.maximum(np.abs(local) - [length / 2, width / 2], 0).T).min()
        radius = math.hypot(length, width) / 2
        if gap < _CLEARANCE or any(math.hypot(x - a, y - b) < radius + r for a, b, r in self._taken):
            return None
        self._taken.append((x, y, radius))
        self._pieces.append((len(self.faces), Pose2(x, y, yaw), corners, length, width))
        return Pose2(x, y, yaw)

    @staticmethod
    def attempts(corners: Floats, per_square_metre: float) -> range:
        return range(min(_MAX_PIECES, int(per_square_metre * np.prod(corners[2] - corners[0]))))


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
_BUILDERS = WORLDS | {"gallery": _gallery}  # which needs a moving head
