"""Two ways in which a match lies: a repeating pattern slips by a period, and a glossy floor shows a world below it."""

import math

from runtime.core.arrays import Floats, inlined, lean_kernel
from runtime.core.lanes import LANES, store
from runtime.costmap.view import CELL, View, blank_contrast, block_costs, cell_contrast, project

_LEAD = 0.3  # over every rival, as a share of the lead over the mean
_UNEXPLAINED = 0.55  # the most of the mean cost that a true match leaves, besides noise
_BURNT_OUT = 235.0  # grey levels
_MIRROR_LOSS = 1.2  # a thing has at least this much more contrast than its reflection


@lean_kernel
def confirmed_disparity(view: View, row: int, column: int) -> float:
    """Matches the cell again at full size, where fine stripes do not alias. Gives 0 if another disparity fits too."""
    costs = view.fine_costs
    size = CELL * view.shrink
    count = len(costs)
    first = max(column * size - 2, count - 1)
    last = min((column + 1) * size + 2, view.fine_gradients.shape[2])
    bands = row * CELL, (row + 1) * CELL
    for group in range(0, count, LANES):
        store(costs, group, block_costs(view.fine_gradients, bands, (first, last), 1 - count + group))
    claimed = count - 1 - view.disparities[row, column] * size
    best = claimed
    own = math.inf
    rival = math.inf
    mean = 0.0
    for index in range(count):
        mean += costs[index] / count
        before = costs[abs(index - 1)]
        after = costs[index + 1 if index + 1 < count else index - 1]
        if costs[index] <= min(before, after):
            # The foot of the V through three costs, since a fine pattern's true match may lie between two pixels.
            least = costs[index] - abs(before - after) / 2
            if abs(index - claimed) > 0.6 * view.shrink:
                rival = min(rival, least)
            elif least < own:
                own = least
                best = index + (before - after) / (2 * (max(before, after) - costs[index]) + 1e-3)
    chance = 1.5 * view.noise * math.sqrt(view.shrink * CELL * (last - first))  # sigma of a cost
    blank = 1.6 * view.noise * math.sqrt(view.shrink) * CELL * (last - first)  # the cost of noise alone
    is_unique = rival > own + _LEAD * (mean - own) - 2 * chance
    # A floor's own texture mixed with a reflection fits no disparity well.
    if not is_unique or own > blank + _UNEXPLAINED * (mean - blank) + 2 * chance:
        return 0.0
    return float((count - 1 - best) / size if mean - own > 6 * chance else view.disparities[row, column])


@inlined
def may_be_reflection(view: View, T: Floats, row: int, column: int, x: float, y: float, z: float) -> bool:
    """Whether the point under the floor that this cell shows may have a bolder twin above it."""
    u, v, depth = project(view.lens, T, x, y, -z)
    rows, columns = view.disparities.shape
    if not (0 <= v < rows and 0 <= u < columns):
        return True
    bolder = _MIRROR_LOSS * cell_contrast(view, row, column) + 0.3 * blank_contrast(view)
    too_far = 0.7 * view.lens[0] * view.lens[4] / depth
    for r in range(max(round(v) - 2, 0), min(round(v) + 3, rows)):
        for c in range(max(round(u) - 1, 0), min(round(u) + 2, columns)):
            if view.shades[r * CELL + CELL // 2, c] > _BURNT_OUT:  # as a window is: its reflection shows more than it
                return True
            if not 0 < view.disparities[r, c] < too_far and cell_contrast(view, r, c) > bolder:
                return True
    return False
