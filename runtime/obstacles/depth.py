"""Coarse dense depth, by block matching on small copies of the images.

OpenCV's StereoBM takes as long as the rest of the loop. This matches every third pixel, 16 disparities at once.
"""

import numpy as np

from runtime.arrays import Floats, Image, Ints, inlined, lean_kernel
from runtime.lanes import LANES, load, maximum, store, zeros
from runtime.values import StereoFrame, StereoRig
from runtime.vision.algebra import Lens

NEAREST = 0.3

_WIDTH = 160
_CELL = 3  # a block is 3 x 3 cells
_GRADIENT_CAP = np.float32(24)
_UNIQUENESS = 0.9
_LEAD = 0.4  # over the runner-up, as a share of its lead over the mean; a repeating pattern has less
_FAR = 0.1
_MIN_CONTRAST = 20.0  # between the best block and the runner-up


class CoarseDepth:
    """`lens` describes the grid of cells as if it were a camera, with the rig's baseline."""

    def __init__(self, rig: StereoRig) -> None:
        self._shrink = shrink = max(1, round(rig.width / _WIDTH))
        width, height, size = rig.width // shrink, rig.height // shrink, shrink * _CELL
        centre = [(value + 0.5) / size - 0.5 for value in (rig.cx, rig.cy)]
        self.lens: Lens = (rig.fx / size, rig.fy / size, centre[0], centre[1], float(rig.baseline))
        reach = LANES * min(max(round(rig.fx / shrink * rig.baseline / NEAREST / LANES), 1), 3)
        self._sums, self._line = np.zeros(rig.width, np.uint16), np.zeros(rig.width, np.int32)
        self._gradients = np.zeros((2, height + 1, width), np.float32)  # a spare first row, for loads to its left
        self._costs = np.zeros((height // _CELL, width // _CELL, reach), np.float32)
        self._block = np.zeros(reach, np.float32)
        self._disparities = np.zeros(self._costs.shape[:2])

    def measure(self, frame: StereoFrame) -> Floats:
        """Disparities in cells, 0 where unknown. Valid until the next call."""
        for image, gradient in zip((frame.left, frame.right), self._gradients, strict=True):
            _small_gradient(np.require(image, requirements=["C", "W"]), self._shrink, self._sums, self._line, gradient)
        _match(self._gradients, self._costs, self._block, self._disparities)
        return self._disparities

    def sees_past(self, x: float, y: float, z: float) -> bool | None:
        """Whether the last measurement went through this point of the camera frame; None if it is out of view."""
        (fx, fy, cx, cy, baseline), (rows, columns, reach) = self.lens, self._costs.shape
        u, v = (round(fx * x / z + cx), round(fy * y / z + cy)) if z >= NEAREST else (0, 0)
        if not (reach / _CELL + 1 <= u < columns - 1 and 1 <= v < rows - 1):
            return None
        around = self._disparities[v - 1 : v + 2, u - 1 : u + 2]
        return bool(np.count_nonzero((around > 0) & (around < 0.85 * fx * baseline / z)) > around.size / 2)


@lean_kernel
def _small_gradient(image: Image, shrink: int, sums: Ints, line: Ints, out: Floats) -> None:
    """Matching gradients makes the two cameras' brightness not matter."""
    for row in range(len(out) - 1):
        sums.fill(0)
        for source in image[row * shrink : (row + 1) * shrink]:
            for u in range(len(sums)):
                sums[u] += source[u]
        # The gradient of the box average, at every full-size column; then every shrink-th of them.
        line.fill(0)
        for i in range(shrink):
            behind, ahead = sums[i:], sums[2 * shrink + i :]
            for u in range(len(sums) - 3 * shrink + 1):
                line[u] += np.int16(ahead[u]) - np.int16(behind[u])
        result, scale = out[row + 1, 1:], np.float32(1 / (shrink * shrink))
        for u in range(out.shape[1] - 2):
            result[u] = min(max(line[np.uint64(u * shrink)] * scale, -_GRADIENT_CAP), _GRADIENT_CAP)


@lean_kernel
def _match(gradients: Floats, costs: Floats, block: Floats, out: Floats) -> None:
    """Index i of a cost stands for the disparity `reach - 1 - i`."""
    (rows, columns, reach), width, right = costs.shape, gradients.shape[2], gradients[1]
    first = reach // _CELL
    for row in range(rows):
        for column in range(first, columns):
            for group in range(0, reach, LANES):
                cost = zeros()
                for v in range(1 + row * _CELL, 1 + (row + 1) * _CELL):
                    for u in range(column * _CELL, (column + 1) * _CELL):
                        gap = load(right, v * width + u + 1 - reach + group) - gradients[0, np.uint64(v), np.uint64(u)]
                        cost += maximum(gap, gap * -1.0)
                store(costs, (row * columns + column) * reach + group, cost)
    for row in range(1, rows - 1):
        for column in range(first + 1, columns - 1):
            for group in range(0, reach, LANES):
                cost = zeros()
                for v in range(row - 1, row + 2):
                    for u in range(column - 1, column + 2):
                        cost += load(costs, (v * columns + u) * reach + group)
                store(block, group, cost)
            out[row, column] = _best_disparity(block) / _CELL


@inlined
def _best_disparity(costs: Floats) -> float:
    packed, runner_up, last = np.int32(2**30), np.int32(2**30), len(costs) - 1
    for index in range(len(costs)):
        packed = min(packed, np.int32(np.int32(costs[index]) * 64 + index))  # so that no branch is needed
    best, least = int(packed % 64), costs[packed % 64]
    if best == 0:
        return 0.0
    mean = costs.sum() / len(costs)
    for index in range(len(costs)):
        runner_up = min(runner_up, np.int32(np.int32(costs[index]) + 2**20 * (abs(index - best) <= 1)))
    if least > _UNIQUENESS * runner_up or runner_up - least < max(_MIN_CONTRAST, _LEAD * (mean - least)):
        return 0.0
    if best == last:
        return _FAR
    before, after = costs[best - 1], costs[best + 1]
    return float(last - best - (before - after) / (2 * (max(before, after) - least) + 1e-3))
