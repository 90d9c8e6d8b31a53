"""A 3D scene of one-sided textured parallelograms, and the pieces it is built from."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hal.sim.raster import Texels
from hal.sim.textures import SIDE
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2

FACE = np.dtype([("axes", float, (3, 3)), ("to_texels", float, (3, 3)), ("texture", int), ("light", float)])
"""`axes` has the columns (first side, second side, corner); `to_texels` takes (a, b, 1) to (s, t, 1)."""

Faces = np.ndarray[tuple[int, ...], np.dtype[np.void]]

_TO_LIGHT = np.array([0.45, 0.3, 0.84])


class Material(NamedTuple):
    texture: int
    size: float  # metres that one copy of the picture covers
    offset: tuple[float, float] = (0.0, 0.0)  # in copies


@dataclass(frozen=True)
class Scene:
    faces: Faces
    mipmaps: Texels
    obstacle_material: Material

    def footprints(self) -> Floats:
        """Segments (n, 2, 2) where upright faces stand on the floor or drop from it, for drawing a plan."""
        return footprints(self.faces)


def footprints(faces: Faces) -> Floats:
    axes = faces["axes"]
    is_upright = (axes[:, 2, 1] > 0) & ~axes[:, :2, 1].any(axis=1)
    standing = axes[is_upright & (axes[:, 2, 2] <= 0) & (axes[:, 2, 2] + axes[:, 2, 1] >= 0)]
    return np.stack([standing[:, :2, 2], standing[:, :2, 2] + standing[:, :2, 0]], axis=1)


def distance_to(segments: Floats, point: tuple[float, ...]) -> float:
    along, offset = segments[:, 1] - segments[:, 0], point - segments[:, 0]
    share = (np.sum(offset * along, axis=1) / np.sum(along**2, axis=1)).clip(0, 1)
    return float(np.hypot(*(offset - share[:, None] * along).T).min(initial=math.inf))


def face(corner: ArrayLike, first: ArrayLike, second: ArrayLike, material: Material) -> Faces:
    """Seen from the side where `first` points right and `second` up."""
    axes = np.column_stack([first, second, corner]).astype(float)
    width, height = np.linalg.norm(axes[:, :2], axis=0)
    normal = np.cross(axes[:, 0], axes[:, 1]) / (width * height)
    density, (s, t) = SIDE / material.size, SIDE * np.array(material.offset)
    to_texels = [[density * width, 0, s], [0, -density * height, t + density * height], [0, 0, 1]]
    return np.array([(axes, to_texels, material.texture, 0.85 + 0.2 * normal @ _TO_LIGHT)], dtype=FACE)


def wall(start: Floats, end: Floats, bottom: float, top: float, material: Material) -> Faces:
    """Seen from the right of the line from `start` to `end`."""
    return face([*start, bottom], [*(end - start), 0], [0, 0, top - bottom], material)


def box(pose: Pose2, size: tuple[float, float, float], material: Material, bottom: float = 0.0) -> Faces:
    along = size[0] * np.array([math.cos(pose.yaw), math.sin(pose.yaw)])
    across = size[1] * np.array([-math.sin(pose.yaw), math.cos(pose.yaw)])
    first = np.array(pose[:2]) - (along + across) / 2
    corners, top = [first, first + along, first + along + across, first + across], bottom + size[2]
    faces = [wall(corners[i], corners[(i + 1) % 4], bottom, top, _shifted(material, 0.37 * i)) for i in range(4)]
    faces.append(face([*first, top], [*along, 0], [*across, 0], material))
    if bottom > 0:
        faces.append(face([*first, bottom], [*across, 0], [*along, 0], material))
    return np.concatenate(faces)


def _shifted(material: Material, copies: float) -> Material:
    return material._replace(offset=(material.offset[0] + copies, material.offset[1]))
