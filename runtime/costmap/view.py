"""One frame, reduced to what the obstacle check needs, and the geometry of its grid.

A *band* is `shrink` rows of pixels. A *cell* is CELL bands high and as wide; a *strip* is a column of cells.
Places in the image are (u, v) in cells, and `T` is T_base_camera.
"""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Bools, Floats, Ints, inlined
from runtime.core.lanes import Lanes, load, maximum, zeros
from runtime.vision.algebra import Lens, Vector, add_scaled, rotate, unproject, unrotate, vector

CELL = 3


class View(NamedTuple):
    lens: Lens  # of the grid of cells
    shrink: int
    first_column: int  # the right camera does not see all that the strips before it may show
    noise: float  # sigma of a pixel, in grey levels
    disparities: Floats  # (rows, strips), in cells; 0 where unknown
    leads: Floats  # of each match's cost over the runner-up's
    is_given: Bools  # by the camera's own depth
    shades: Floats  # (bands, strips), the mean grey level
    contrasts: Floats  # (bands, strips), the mean change of grey level along the band
    fine_gradients: Ints  # (eyes, bands, pixels)
    fine_costs: Floats  # room to work in


@inlined
def ray(lens: Lens, T: Floats, u: float, v: float) -> Vector:
    """In the base frame, for each metre of depth."""
    return rotate(T, unproject(lens, u, v))


@inlined
def point_at(lens: Lens, T: Floats, u: float, v: float, depth: float) -> Vector:
    """In the base frame."""
    return add_scaled((T[0, 3], T[1, 3], T[2, 3]), depth, ray(lens, T, u, v))


@inlined
def project(lens: Lens, T: Floats, x: float, y: float, z: float) -> Vector:
    """(u, v, depth) of a point in the base frame."""
    right, down, depth = unrotate(T, (x - T[0, 3], y - T[1, 3], z - T[2, 3]))
    scale = 1 / max(depth, 1e-3)
    return lens[0] * right * scale + lens[2], lens[1] * down * scale + lens[3], depth


@inlined
def floor_depth(lens: Lens, T: Floats, u: float, v: float) -> float:
    """At which a level floor would be seen there."""
    fall = -ray(lens, T, u, v)[2]
    return T[2, 3] / fall if fall > 0 else math.inf


@inlined
def row_of(band: float) -> float:
    return (band + 0.5) / CELL - 0.5


@inlined
def cell_contrast(view: View, row: int, column: int) -> float:
    top, middle, bottom = vector(view.contrasts[row * CELL :, column])
    return float(top + middle + bottom) / CELL


@inlined
def block_costs(gradients: Floats | Ints, rows: tuple[int, int], columns: tuple[int, int], shift: int) -> Lanes:
    """Sums of absolute differences between a block of the left eye, and the right eye at `shift` and the next 15."""
    right = gradients[1]
    cost = zeros()
    for v in range(*rows):
        for u in range(*columns):
            gap = load(right, v * right.shape[1] + u + shift) - gradients[0, np.uint64(v), np.uint64(u)]
            cost += maximum(gap, gap * -1.0)
    return cost


@inlined
def blank_contrast(view: View) -> float:
    """What noise alone gives a plain surface, on average."""
    return 1.13 * view.noise / view.shrink
