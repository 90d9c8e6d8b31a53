"""What one frame says about the floor: marks where things are, and how far up each strip the floor is open."""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Bools, Floats, Ints, inlined, lean_kernel
from runtime.costmap.depth import CoarseDepth
from runtime.costmap.faces import CHAIN, RUN, RUNS, find_faces
from runtime.costmap.relief import FLOOR, RAISED, SUNKEN, classify
from runtime.costmap.view import View, floor_depth, point_at, project
from runtime.values import StereoFrame, StereoRig
from runtime.vision.algebra import put
from runtime.vision.landmarks import Records

_MARKS = 8  # in a strip, at most
_LONGEST_GAP = 5  # cells without a match, between two stretches of floor
_MIN_SUNKEN = 3  # cells in a strip, and strips side by side


class Sight(NamedTuple):
    cells: View
    marks: Floats  # rows of (x, y, top, weight) in the base frame; top is 0 for a line on the floor
    open_to: Floats  # for each strip, the row up to which it shows open floor; infinity if it shows none
    is_walled: Bools  # a plain face fills the strip, so its foot is nearer than the view reaches
    starts_on_floor: Bools  # stereo has matched the floor at the bottom of the strip


class Surveyor:
    def __init__(self, rig: StereoRig, robot_height: float) -> None:
        self._depth = CoarseDepth(rig)
        self._robot_height = float(robot_height)
        rows, columns = self._depth.shape
        self._kinds = np.zeros((rows, columns), np.uint8)
        self._runs = np.zeros((columns, RUNS), RUN)
        self._chains = np.zeros(columns * RUNS, CHAIN)
        self._feet, self._drops, self._open_to = np.zeros((3, columns))
        self._is_walled, self._starts_on_floor = np.zeros((2, columns), bool)
        self._marks = np.zeros((columns * (_MARKS + 1), 4))

    def survey(self, frame: StereoFrame, T_base_camera: Floats) -> Sight:
        """Valid until the next call."""
        view = self._depth.measure(frame)
        strips = self._open_to, self._is_walled, self._starts_on_floor
        scratch = self._kinds, self._runs, self._chains, self._feet, self._drops
        count = _survey(Sight(view, self._marks, *strips), T_base_camera, self._robot_height, scratch)
        return Sight(view, self._marks[:count], *strips)


@lean_kernel
def _survey(
    sight: Sight, T: Floats, robot_height: float, scratch: tuple[Ints, Records, Records, Floats, Floats]
) -> int:
    """One kernel, since each call from Python has to look at every array of the sight."""
    kinds, runs, chains, feet, drops = scratch
    classify(sight.cells, T, robot_height, kinds)
    find_faces(sight.cells, T, kinds, runs, chains, feet, sight.open_to)
    return _read_strips(sight, T, kinds, feet, drops)


@lean_kernel
def _read_strips(sight: Sight, T: Floats, kinds: Ints, feet: Floats, drops: Floats) -> int:
    view = sight.cells
    rows, columns = kinds.shape
    count = 0
    for column in range(columns):
        drops[column] = _drop_in(kinds[:, column])
    for column in range(columns):
        start = count
        count, hidden_from = _mark_raised(view, T, kinds, column, sight.marks, count)
        line = drops[column] if _is_wide(drops, column) and not drops[column] < feet[column] else feet[column]
        # A line behind something nearer may be that thing's top.
        if line > hidden_from - 1:
            x, y, _ = point_at(view.lens, T, column, line, floor_depth(view.lens, T, column, line))
            put(sight.marks[count], (x, y, 0.0, 1.5))
            count += 1
            hidden_from = max(line, hidden_from)
        reached = sight.open_to[column]
        near = 0
        for row in range(rows - 1, max(int(hidden_from), 0), -1):
            if kinds[row, column] == FLOOR and reached - row < _LONGEST_GAP:
                reached = min(reached, row)
                near += row >= rows - 5
        sight.is_walled[column] = sight.open_to[column] == math.inf and count == start
        sight.starts_on_floor[column] = near >= 3
        sight.open_to[column] = max(reached, hidden_from)
    return count


@inlined
def _mark_raised(view: View, T: Floats, kinds: Ints, column: int, marks: Floats, count: int) -> tuple[int, float]:
    """One mark for each upright piece of the strip. Also gives the row of the floor under the nearest."""
    most = count + _MARKS
    hidden_from = -math.inf
    cells = 0
    total = 0.0
    top_row = 0
    for row in range(len(kinds) - 1, -2, -1):
        if row >= 0 and kinds[row, column] != RAISED:
            continue
        disparity = view.disparities[row, column] if row >= 0 else 0.0
        if cells and (abs(disparity * cells - total) > 0.08 * total or top_row - row > 4):
            if cells >= 2 and count < most:
                x, y, z = point_at(view.lens, T, column, top_row, view.lens[0] * view.lens[4] * cells / total)
                put(marks[count], (x, y, max(z, 0.01), min(2.0 ** (cells - 3), 2.0)))
                count += 1
                hidden_from = max(hidden_from, project(view.lens, T, x, y, 0.0)[1])
            cells = 0
            total = 0.0
        cells += 1
        total += disparity
        top_row = row
    return count, hidden_from


@inlined
def _drop_in(kinds: Ints) -> float:
    """The row at which the floor ends and something lower shows instead, or NaN."""
    edge = math.nan
    sunken = 0
    floor = len(kinds) + 9
    for row in range(len(kinds) - 1, -1, -1):
        if kinds[row] == FLOOR:
            sunken = 0
            floor = row
        elif kinds[row] == SUNKEN:
            edge = edge if sunken else min(floor - 0.5, row + 2.0, len(kinds) - 1.0)
            sunken += 1
            if sunken >= _MIN_SUNKEN:
                return edge
    return math.nan


@inlined
def _is_wide(drops: Floats, column: int) -> bool:
    count = 0
    for other in drops[max(column - _MIN_SUNKEN, 0) : column + _MIN_SUNKEN + 1]:
        count += abs(other - drops[column]) <= 2.5
    return count > _MIN_SUNKEN + 1
