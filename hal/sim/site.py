"""A world under construction: its faces, its pictures, and where there is still room for furniture."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hal.sim import textures
from hal.sim.scene import Faces, Material, Scene, face, wall
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2

_CLEARANCE = 0.65
_MAX_PIECES = 400
_VARIANTS = 3


class Site:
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
        """One of these looks, or a photograph if there are any. What is bare stays bare."""
        painter = painters[self.random.integers(len(painters))]
        if self._photographs and painter not in textures.BARE:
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
