"""Which matched cells are floor, which stand on it, and which lie under it."""

import math

from runtime.core.arrays import Floats, Ints, inlined, lean_kernel
from runtime.costmap.false_matches import confirmed_disparity, may_be_reflection
from runtime.costmap.view import CELL, View, blank_contrast, cell_contrast, ray

UNKNOWN, FLOOR, RAISED, SUNKEN = range(4)
RANGE = 2.0  # metres of depth within which things are mapped

_SILL = 0.04  # metres; a lower step is floor
_SLOPE = 0.095  # a little over 5 degrees
_DISPARITY_ERROR = 0.5  # pixels
_ROW_ERROR = 0.7  # pixels; rows that are out of line shift a slanted edge sideways
_MAX_SLANT = 4.0  # an edge that is nearer to level than this gives no depth
_FIRM_LEAD = 36.0  # times a small image's noise: some three sigmas of a block's cost
_DEEPEST = 8.0  # metres of depth; a farther match is ignored


@lean_kernel
def classify(view: View, T: Floats, robot_height: float, kinds: Ints) -> None:
    """Walks up each strip, and follows the floor's level as far as a ramp could change it. Refines disparities."""
    rows, columns = view.disparities.shape
    focal_baseline = view.lens[0] * view.lens[4]
    pixel = 1 / (CELL * view.shrink)
    faint = 1.6 * blank_contrast(view) + 0.3
    lead = _FIRM_LEAD * view.noise / view.shrink
    kinds.fill(UNKNOWN)
    for column in range(columns):
        level = reached = 0.0  # the floor's height, and how far out it was seen
        confirmed = 0.0
        repeats = 0
        for row in range(rows - 1, -1, -1):
            disparity = view.disparities[row, column]
            is_given = view.is_given[row, column]
            if disparity < focal_baseline / _DEEPEST:
                continue
            contrast = cell_contrast(view, row, column)
            slant = 0.0 if is_given else min(_upward_change(view, row, column) / (contrast + 1e-3), _MAX_SLANT)
            sigma = (_DISPARITY_ERROR + _ROW_ERROR * slant) * pixel
            x, y, z = ray(view.lens, T, column, row)
            depth = focal_baseline / disparity
            spread = math.sqrt(x * x + y * y)
            height = T[2, 3] + z * depth
            error = abs(z) * depth * sigma / disparity
            # A block's match may be its neighbour's. Only a cell with contrast of its own can be more than floor.
            is_firm = is_given or (contrast > faint and slant < _MAX_SLANT and view.leads[row, column] > lead)
            ramp = _SLOPE * max(spread * depth - reached, 0.0)
            if height - error > max(level, 0.0) + _SILL + ramp:
                if is_firm and depth < RANGE and height < robot_height and _has_company(view, row, column):
                    # Further up the same upright face, a third full-size match would add nothing.
                    if not is_given and not (repeats >= 2 and abs(disparity - confirmed) < 0.06 * confirmed):
                        disparity = view.disparities[row, column] = confirmed_disparity(view, row, column)
                        repeats = repeats * (abs(disparity - confirmed) < 0.1 * confirmed) + 1
                        confirmed = disparity
                    kinds[row, column] = RAISED if disparity > 0 else UNKNOWN
            elif height + error < min(level, 0.0) - _SILL - ramp:
                is_near = T[2, 3] < -z * RANGE
                if is_firm and is_near and _has_company(view, row, column):
                    if may_be_reflection(view, T, row, column, T[0, 3] + x * depth, T[1, 3] + y * depth, height):
                        continue
                    kinds[row, column] = SUNKEN if is_given or confirmed_disparity(view, row, column) > 0 else UNKNOWN
            elif (
                depth < 1.3 * RANGE
                and height < 0.5 * T[2, 3]
                and abs(height - level) < _SILL + error + _SLOPE * spread * depth
            ):
                kinds[row, column] = FLOOR
                level += min(max(height - level, -ramp), ramp)
                reached = max(reached, spread * depth)


@inlined
def _upward_change(view: View, row: int, column: int) -> float:
    shades = view.shades
    change = 0.0
    for band in range(row * CELL, (row + 1) * CELL):
        change += abs(shades[min(band + 1, len(shades) - 1), column] - shades[max(band - 1, 0), column])
    return change / CELL


@inlined
def _has_company(view: View, row: int, column: int) -> bool:
    disparities = view.disparities
    count = -1
    for r in range(max(row - 1, 0), min(row + 2, disparities.shape[0])):
        for c in range(max(column - 1, 0), min(column + 2, disparities.shape[1])):
            count += abs(disparities[r, c] - disparities[row, column]) < 0.12 * disparities[row, column]
    return count >= 3
