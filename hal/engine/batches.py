"""A building's triangles in groups that are drawn, or passed over, as one."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hal.engine.building import Building, area_vectors, is_floor
from runtime.core.arrays import Floats, Image, Ints

_MOST_TRIANGLES = 600
_FEW_TRIANGLES = 60
_LONGEST = 12.0  # metres across a batch, unless it has few triangles
_SMALLEST_MIRRORED = 2e-4  # m², of a triangle that shows in the floor


class Batch(NamedTuple):
    picture: int
    is_floor: bool
    is_two_sided: bool
    first: int  # of its indices
    length: int


class Batches:
    def __init__(self, building: Building) -> None:
        self.pictures: list[Image] = []
        numbers: dict[tuple[tuple[int, ...], int], int] = {}
        kinds = defaultdict(list)
        for surface in building.surfaces:
            picture = numbers.setdefault((surface.picture.shape, hash(surface.picture.tobytes())), len(numbers))
            self.pictures[picture : picture + 1] = [surface.picture]
            rows, on_floor = np.dstack([surface.corners, surface.uv, surface.shades()]), is_floor(surface.corners)
            for kind in (False, True):
                kinds[picture, kind, surface.is_scan].append(rows[on_floor == kind].astype(np.float32))

        self._whole: list[Batch] = []
        self._mirrored: list[Batch] = []
        vertices, indices, bounds, offset, first = [], [], [], 0, 0
        for key, parts in kinds.items():
            for rows in _split(np.concatenate(parts)):
                areas = np.linalg.norm(area_vectors(rows[..., :3]), axis=1)
                unique, index = _shared(rows[np.argsort(-areas)].reshape(-1, 6))
                large = len(index) if key[2] else 3 * int(np.sum(areas > _SMALLEST_MIRRORED))
                self._whole.append(Batch(*key, first, len(index)))
                self._mirrored.append(Batch(*key, first, 0 if key[1] else large))
                vertices.append(unique)
                indices.append(index + offset)
                bounds.append((unique[:, :3].min(axis=0), unique[:, :3].max(axis=0)))
                offset, first = offset + len(unique), first + len(index)
        self.vertices, self.indices = np.concatenate(vertices), np.concatenate(indices).astype(np.uint32)
        low, high = np.array(bounds).transpose(1, 0, 2)
        self._centres, self._halves = (low + high) / 2, (high - low) / 2

    def in_view(self, projection: Floats, eye: Floats, is_mirror: bool) -> list[Batch]:
        """Nearest first, so that what they hide is never shaded."""
        planes = np.vstack([projection[3] + projection[:3], projection[3] - projection[:2]])
        reach = self._centres @ planes[:, :3].T + planes[:, 3] + self._halves @ np.abs(planes[:, :3]).T
        seen = np.flatnonzero((reach > 0).all(axis=1))
        farthest = np.linalg.norm(np.abs(self._centres[seen] - eye) + self._halves[seen], axis=1)
        batches = self._mirrored if is_mirror else self._whole
        return [batches[index] for index in seen[np.argsort(farthest)].tolist() if batches[index].length]


def _split(rows: Floats) -> Iterator[Floats]:
    if not len(rows):
        return
    centres = rows[..., :3].mean(axis=1)
    extent = np.ptp(centres, axis=0)
    if len(rows) <= (_FEW_TRIANGLES if extent.max() > _LONGEST else _MOST_TRIANGLES):
        yield rows
        return
    for half in np.array_split(np.argsort(centres[:, extent.argmax()]), 2):
        yield from _split(rows[half])


def _shared(vertices: Floats) -> tuple[Floats, Ints]:
    unique, index = np.unique(vertices, axis=0, return_inverse=True)
    return unique, index.ravel()
