"""The visual-motor database: what was seen at which joint angles."""

import numpy as np
from scipy.spatial import KDTree

from runtime.arrays import Floats, Ints
from runtime.uvs.jacobian import GEMAN_MCCLURE, LocalModel, fit_local_model

NEIGHBOURS = 100
MAX_SAMPLES = 100_000

_SPACING = 0.03  # radians; closer samples would crowd a neighbourhood onto one line
_UNINDEXED = 200


class Database:
    def __init__(self, angles: Floats, pixels: Floats) -> None:
        """(p, n) and (p, m, 2), with NaN where a feature was not seen."""
        self.angles, self.pixels = angles, pixels
        self._tree = KDTree(angles)

    def __len__(self) -> int:
        return len(self.angles)

    def add(self, angles: Floats, pixels: Floats) -> None:
        is_new = not len(self) or np.linalg.norm(self.angles[self.nearest(angles, 1)] - angles) > _SPACING
        if is_new and len(self) < MAX_SAMPLES and np.isfinite(pixels).any():
            self.angles, self.pixels = np.vstack([self.angles, angles]), np.vstack([self.pixels, pixels[None]])
            if len(self) - self._tree.n > _UNINDEXED:
                self._tree = KDTree(self.angles)

    def nearest(self, angles: Floats, count: int) -> Ints:
        indexed = np.atleast_1d(self._tree.query(angles, count)[1])
        candidates = np.append(indexed[indexed < self._tree.n], np.arange(self._tree.n, len(self)))
        return candidates[np.argsort(np.square(self.angles[candidates] - angles).sum(axis=1))[:count]]

    def model_at(self, angles: Floats, estimator: int = GEMAN_MCCLURE) -> LocalModel:
        near = self.nearest(angles, NEIGHBOURS)
        return fit_local_model(self.angles[near] - angles, self.pixels[near], estimator)
