"""Coarse dense depth, by block matching on small copies of the images, or from the camera's own depth.

OpenCV's StereoBM takes as long as the rest of the loop. This matches every third pixel, 16 disparities at once.
"""

import math

import numpy as np

from runtime.core.arrays import CACHE_LINE, Bools, Depths, Floats, Image, Ints, inlined, lean_kernel, packed
from runtime.core.lanes import LANES, load, store, zeros
from runtime.core.wide import prefetch
from runtime.costmap.view import CELL, View, block_costs
from runtime.values import StereoFrame, StereoRig
from runtime.vision.algebra import Lens

NEAREST = 0.3  # metres of depth that the matching reaches

_WIDTH = 160  # pixels of the small copies, about
_GRADIENT_CAP = np.float32(24)
_UNIQUENESS = 0.9  # of the runner-up's cost, which the best must stay under
_LEAD = 0.4  # over the runner-up, as a share of its lead over the mean; a repeating pattern has less
_FAR = 0.1  # pixels of disparity given to a match at infinity, since 0 means unknown
_MIN_CONTRAST = 20.0  # between the best block and the runner-up


class CoarseDepth:
    """`lens` describes the grid of cells as if it were a camera, with the rig's baseline."""

    def __init__(self, rig: StereoRig) -> None:
        shrink = max(1, round(rig.width / _WIDTH))
        width = rig.width // shrink
        bands = rig.height // shrink
        size = shrink * CELL
        centre = [(value + 0.5) / size - 0.5 for value in (rig.cx, rig.cy)]
        self.lens: Lens = (rig.fx / size, rig.fy / size, centre[0], centre[1], float(rig.baseline))
        reach = LANES * min(max(round(rig.fx / shrink * rig.baseline / NEAREST / LANES), 1), 3)
        self.shape = bands // CELL, width // CELL
        rows, columns = self.shape
        self._size = (rig.height / size, rig.width / size)
        self._sums = np.zeros(rig.width, np.uint16)
        self._line = np.zeros(rig.width, np.int32)
        self._gradients = np.zeros((2, bands + 1, width), np.float32)  # a spare first row, for loads to its left
        self._costs = np.zeros((rows, columns, reach), np.float32)
        self._block = np.zeros(reach, np.float32)
        self._shades = [np.zeros((bands, strips), np.float32) for strips in (columns, 0)]  # of the left eye alone
        self._view = View(
            lens=self.lens,
            shrink=shrink,
            first_column=reach // CELL + 1,
            noise=0.0,
            disparities=np.zeros((rows, columns)),
            leads=np.zeros((rows, columns)),
            is_given=np.zeros((rows, columns), bool),
            shades=self._shades[0],
            contrasts=np.zeros((bands, columns), np.float32),
            fine_gradients=np.zeros((2, bands, rig.width), np.int16),
            fine_costs=np.zeros(reach * shrink, np.float32),
        )

    def measure(self, frame: StereoFrame) -> View:
        """Valid until the next call."""
        view = self._view
        images = [packed(frame.left), packed(frame.right)]
        for eye, image in enumerate(images):
            results = self._gradients[eye], view.fine_gradients[eye], self._shades[eye]
            _reduce(image, view.shrink, self._sums, self._line, *results)
        _contrasts(self._gradients[0], view.contrasts)
        _match(self._gradients, self._costs, self._block, view.disparities, view.leads)
        view.is_given.fill(False)
        if frame.depth is not None and frame.depth.size:
            depth = np.require(frame.depth, np.uint16, ["C", "W"])
            _take_depth(depth, self._size, 1000 * self.lens[0] * self.lens[4], view.disparities, view.is_given)
        return view._replace(noise=_noise(images[0]))


@inlined
def _add_neighbours(sums: Ints, count: int, out: Ints) -> None:
    for u in range(len(out)):
        total = np.int32(0)
        for i in range(count):
            total = np.int32(total + np.int32(sums[np.uint64(u * count + i)]))
        out[u] = total


@lean_kernel
def _reduce(image: Image, shrink: int, sums: Ints, line: Ints, out: Floats, fine: Ints, shades: Floats) -> None:
    """Matching gradients makes the two cameras' brightness not matter."""
    for row in range(len(out) - 1):
        for at in range((row + 2) * shrink * len(sums), (row + 3) * shrink * len(sums), CACHE_LINE):
            prefetch(image, at, 1)
        sums.fill(0)
        for source in image[row * shrink : (row + 1) * shrink]:
            for u in range(len(sums)):
                sums[u] += source[u]
        ahead = sums[2:]
        sharp = fine[row, 1:]
        for u in range(len(ahead)):
            sharp[u] = np.int16(ahead[u]) - np.int16(sums[u])
        if shrink == 4:  # as a constant, it lets the loop be vectorised
            _add_neighbours(sums, 4, line[: out.shape[1]])
        else:
            _add_neighbours(sums, shrink, line[: out.shape[1]])
        result = out[row + 1, 1:]
        after = line[2:]
        scale = np.float32(1 / (shrink * shrink))
        for u in range(out.shape[1] - 2):
            result[u] = min(max(np.float32(np.int32(after[u] - line[u])) * scale, -_GRADIENT_CAP), _GRADIENT_CAP)
        for column in range(shades.shape[1]):
            shade = 0
            for u in range(CELL):
                shade += line[np.uint64(column * CELL + u)]
            shades[row, column] = np.float32(shade) * (scale * np.float32(1 / CELL))


@lean_kernel
def _contrasts(gradient: Floats, out: Floats) -> None:
    for band in range(out.shape[0]):
        for column in range(out.shape[1]):
            contrast = np.float32(0)
            for u in range(CELL):
                contrast += abs(gradient[band + 1, np.uint64(column * CELL + u)])
            out[band, column] = contrast * np.float32(1 / CELL)


@lean_kernel
def _noise(image: Image) -> float:
    """From the finest chequer pattern, which a lens hardly passes (Immerkaer, 1996)."""
    total = count = 0
    for v in range(0, image.shape[0] - 1, 16):
        upper = image[v]
        lower = image[v + 1]
        for u in range(0, len(upper) - 1, 8):
            total += abs(int(np.int32(upper[u]) - np.int32(upper[u + 1]) - np.int32(lower[u]) + np.int32(lower[u + 1])))
            count += 1
    return max(math.sqrt(math.pi / 2) * total / (2 * count), 0.5)


@lean_kernel
def _take_depth(depth: Depths, size: tuple[float, float], scale: float, out: Floats, is_given: Bools) -> None:
    """The second nearest of eight samples in each cell: a thin leg counts, and a stray pixel does not."""
    down = depth.shape[0] / size[0]
    across = depth.shape[1] / size[1]
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            nearest = second = 2**16
            for i in range(8):
                v = int((row + 0.35 + 0.3 * (i % 2)) * down)
                u = int((column + 0.125 + 0.25 * (i // 2)) * across)
                value = int(depth[v, u]) or 2**16
                second = min(second, max(nearest, value))
                nearest = min(nearest, value)
            if second < 2**16:
                out[row, column] = scale / second
                is_given[row, column] = True


@lean_kernel
def _match(gradients: Floats, costs: Floats, block: Floats, out: Floats, leads: Floats) -> None:
    """Index i of a cost stands for the disparity `reach - 1 - i`."""
    rows, columns, reach = costs.shape
    first = reach // CELL
    for row in range(rows):
        for column in range(first, columns):
            for group in range(0, reach, LANES):
                bands = 1 + row * CELL, 1 + (row + 1) * CELL
                cost = block_costs(gradients, bands, (column * CELL, (column + 1) * CELL), 1 - reach + group)
                store(costs, (row * columns + column) * reach + group, cost)
    for row in range(1, rows - 1):
        for column in range(first + 1, columns - 1):
            for group in range(0, reach, LANES):
                cost = zeros()
                for v in range(row - 1, row + 2):
                    for u in range(column - 1, column + 2):
                        cost += load(costs, (v * columns + u) * reach + group)
                store(block, group, cost)
            disparity, leads[row, column] = _best_disparity(block)
            out[row, column] = disparity / CELL


@inlined
def _best_disparity(costs: Floats) -> tuple[float, float]:
    key = np.int32(2**30)
    runner_up = np.int32(2**30)
    last = len(costs) - 1
    for index in range(len(costs)):
        key = min(key, np.int32(np.int32(costs[index]) * 64 + index))  # so that no branch is needed
    best = int(key % 64)
    least = costs[best]
    if best == 0:
        return 0.0, 0.0
    mean = costs.sum() / len(costs)
    for index in range(len(costs)):
        runner_up = min(runner_up, np.int32(np.int32(costs[index]) + 2**20 * (abs(index - best) <= 1)))
    if least > _UNIQUENESS * runner_up or runner_up - least < max(_MIN_CONTRAST, _LEAD * (mean - least)):
        return 0.0, 0.0
    if best == last:
        return _FAR, 0.0
    before = costs[best - 1]
    after = costs[best + 1]
    return float(last - best - (before - after) / (2 * (max(before, after) - least) + 1e-3)), float(runner_up - least)
