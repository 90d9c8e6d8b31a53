"""A floor map."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from runtime.core.arrays import Bools, Floats
from runtime.core.geometry import Pose2, moved_points


@dataclass(frozen=True, eq=False)
class FloorMap:
    """Row 0 is at the bottom. A cell that is neither free nor occupied is unknown."""

    free: Bools
    occupied: Bools
    resolution: float
    origin: Pose2  # of the lower left corner

    @cached_property
    def clearances(self) -> Floats:
        """From each cell's centre to the nearest cell that is not free, or the border; never too much."""
        distances = cv2.distanceTransform(np.pad(self.free, 1).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
        return np.asarray((distances[1:-1, 1:-1] - 0.5**0.5) * self.resolution, float)

    def cells(self, points: Floats) -> Floats:
        """(n, 2) as column and row, with a cell's centre at whole numbers."""
        return moved_points(self.origin.inverse(), points) / self.resolution - 0.5

    def points(self, cells: Floats) -> Floats:
        return moved_points(self.origin, (cells + 0.5) * self.resolution)

    def clearance_at(self, points: Floats) -> Floats:
        return np.asarray(map_coordinates(self.clearances, self.cells(points).T[::-1], order=1))
