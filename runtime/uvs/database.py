"""The visual-motor database: what was seen at which joint angles."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from runtime.core.arrays import Floats, Ints
from runtime.uvs.jacobian import GEMAN_MCCLURE, LocalModel, fit_local_model

NEIGHBOURS = 100
MAX_SAMPLES = 100_000

_SPACING = 0.03  # radians; closer samples would crowd a neighbourhood onto one line
_UNINDEXED = 200  # samples that are searched one by one, until the tree is built anew
_FOR_CURVATURE = 2000  # samples


class Database:
    def __init__(self, angles: Floats, pixels: Floats) -> None:
        """(p, n) and (p, m, 2), with NaN where a feature was not seen."""
        self.angles = angles
        self.pixels = pixels
        self._tree = KDTree(angles)

    def __len__(self) -> int:
        return len(self.angles)

    def add(self, angles: Floats, pixels: Floats) -> None:
        is_new = not len(self) or np.linalg.norm(self.angles[self.nearest(angles, 1)] - angles) > _SPACING
        if is_new and len(self) < MAX_SAMPLES and np.isfinite(pixels).any():
            self.angles = np.vstack([self.angles, angles])
            self.pixels = np.vstack([self.pixels, pixels[None]])
            if len(self) - self._tree.n > _UNINDEXED:
                self._tree = KDTree(self.angles)

    def nearest(self, angles: Floats, count: int) -> Ints:
        indexed = np.atleast_1d(self._tree.query(angles, count)[1])
        candidates = np.append(indexed[indexed < self._tree.n], np.arange(self._tree.n, len(self)))
        return candidates[np.argsort(np.square(self.angles[candidates] - angles).sum(axis=1))[:count]]

    def model_at(self, angles: Floats, estimator: int = GEMAN_MCCLURE) -> LocalModel:
        near = self.nearest(angles, NEIGHBOURS)
        return fit_local_model(self.angles[near] - angles, self.pixels[near], estimator)

    def foresee(self, angles: Floats) -> LocalModel:
        """For a place where the arm has yet to look. A plane through the neighbours misses their centre by pixels
        where the view curves, so the curvature of the whole database is taken out first."""
        near = self.nearest(angles, NEIGHBOURS)
        offsets = self.angles[near] - angles
        bend = np.tensordot(_products(offsets), self._curvature, (1, 2))
        return fit_local_model(offsets, self.pixels[near] - bend)

    @cached_property
    def _curvature(self) -> Floats:
        """(m, 2, products)"""
        some = slice(None, None, len(self) // _FOR_CURVATURE + 1)
        offsets = self.angles[some] - self.angles.mean(axis=0)
        fit = fit_local_model(np.hstack([offsets, _products(offsets)]), self.pixels[some])
        return np.nan_to_num(fit.jacobian[:, :, offsets.shape[1] :])


def _products(offsets: Floats) -> Floats:
    first, second = np.triu_indices(offsets.shape[1])
    return np.asarray(offsets[:, first] * offsets[:, second])
