"""A world of grey, textured triangles. What the camera sees is also what the robot can hit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from runtime.core.arrays import Bools, Floats, Image
from runtime.core.geometry import Pose2
from runtime.planning.grid import FloorMap

LEVEL = 0.96  # the cosine of the steepest slope that is floor, 16 degrees
FLOOR_TOLERANCE = 0.03  # metres from z = 0; a scanned floor is that uneven

_TO_LIGHT = np.array([0.35, 0.2, 0.915])
_HEADROOM = 0.8
_RESOLUTION = 0.05
_MOST_CELLS = 4000  # along one side of the floor map
_BITS = 4  # of sub-pixel precision


@dataclass(frozen=True, eq=False)
class Surface:
    """Triangles with one picture on them, counter-clockwise as seen from their front."""

    corners: Floats  # (n, 3 corners, 3)
    uv: Floats  # (n, 3 corners, 2), from the picture's lower left corner
    picture: Image
    normals: Floats | None = None  # at the corners, where the surface is meant to look smooth
    is_scan: bool = False  # then its picture holds its light, and it is seen from both sides

    def moved(self, T_new_old: Floats) -> "Surface":
        """The matrix may also scale and mirror."""
        linear = T_new_old[:3, :3]
        order = slice(None, None, -1 if np.linalg.det(linear) < 0 else 1)
        normals = None if self.normals is None else (self.normals @ np.linalg.pinv(linear))[:, order]
        corners = (self.corners @ linear.T + T_new_old[:3, 3])[:, order]
        return replace(self, corners=corners, uv=self.uv[:, order], normals=normals)

    def shades(self) -> Floats:
        """(n, 3): soft light from above, so that the faces of a plain box differ a little."""
        if self.is_scan:
            return np.ones(self.corners.shape[:2])
        normals = area_vectors(self.corners)[:, None].repeat(3, axis=1) if self.normals is None else self.normals
        return np.asarray(0.8 + 0.2 * _unit(normals) @ _TO_LIGHT)


def plain(brightness: float) -> Image:
    """A picture of one grey, from 0 to 1. No paint gives back all the light."""
    return np.full((1, 1), round(220 * min(max(brightness, 0), 1)), np.uint8)


def area_vectors(corners: Floats) -> Floats:
    return np.asarray(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2)


def is_level(corners: Floats) -> Bools:
    return np.asarray(np.abs(_unit(area_vectors(corners))[:, 2]) > LEVEL)


def is_floor(corners: Floats) -> Bools:
    return np.asarray(is_level(corners) & (np.abs(corners[..., 2]).max(axis=1) < FLOOR_TOLERANCE))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-12))


@dataclass(frozen=True, eq=False)
class Building:
    """Its main floor is at z = 0."""

    surfaces: tuple[Surface, ...]
    warnings: tuple[str, ...] = ()  # what was left out of its file

    @cached_property
    def corners(self) -> Floats:
        return np.concatenate([surface.corners for surface in self.surfaces])

    def moved(self, T_new_old: Floats) -> "Building":
        return replace(self, surfaces=tuple(surface.moved(T_new_old) for surface in self.surfaces))

    def seen_from(self, start: Pose2) -> "Building":
        return self.moved(start.inverse().matrix())

    def with_added(self, surfaces: Iterable[Surface]) -> "Building":
        return replace(self, surfaces=(*self.surfaces, *surfaces))

    def footprints(self) -> Floats:
        """Segments (n, 2, 2) that outline what stands in a robot's way, for drawing a plan."""
        edges = self._obstacles()[:, [[0, 1], [1, 2], [2, 0]], :2].reshape(-1, 2, 2)
        return np.asarray(edges[np.linalg.norm(edges[:, 0] - edges[:, 1], axis=1) > 0.02])

    @cached_property
    def floor_map(self) -> FloorMap:
        floor = self.corners[is_floor(self.corners)]
        low, high = floor[..., :2].min(axis=(0, 1)), floor[..., :2].max(axis=(0, 1))
        resolution = max(_RESOLUTION, float((high - low).max()) / _MOST_CELLS)
        width, height = np.ceil((high - low) / resolution).astype(int) + 1

        def covered(corners: Floats) -> Bools:
            cells = np.zeros((height, width), np.uint8)
            for triangle in np.rint(((corners[..., :2] - low) / resolution - 0.5) * 2**_BITS).astype(np.int32):
                cv2.fillConvexPoly(cells, triangle, 1, cv2.LINE_8, _BITS)
            return cells > 0

        occupied = covered(self._obstacles())
        return FloorMap(covered(floor) & ~occupied, occupied, resolution, Pose2(*low.tolist()))

    def open_floor(self, room: float) -> Floats:
        """Points (n, 2) with this much room, in the largest area that they form. So none is inside a hollow box."""
        floor = self.floor_map
        count, areas = cv2.connectedComponents((floor.clearances > room).astype(np.uint8), connectivity=4)
        largest = 1 + np.bincount(areas.ravel())[1:].argmax() if count > 1 else -1
        return floor.points(np.argwhere(areas == largest)[:, ::-1].astype(float))

    def _obstacles(self) -> Floats:
        heights = self.corners[..., 2]
        return np.asarray(self.corners[(heights.max(axis=1) > FLOOR_TOLERANCE) & (heights.min(axis=1) < _HEADROOM)])
