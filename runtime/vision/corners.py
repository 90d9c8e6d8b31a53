"""Places worth tracking, spread over the image."""

import math

import numpy as np

from runtime.core.arrays import Floats, Image, kernel, lean_kernel
from runtime.core.lanes import LANES, exceeds, load, maximum, store, zeros
from runtime.values import StereoRig
from runtime.vision.patches import MARGIN
from runtime.vision.pyramid import Pyramid

_CELLS = 700
_MIN_STRENGTH = 0.8
_NOISE_STRENGTH = 0.07  # times the noise variance: more than noise alone reaches
_EDGE = 0.06  # of the stronger direction; a sharp edge has that much along it from the pixel grid, and would slide
_BLUR = (1 / 9, 2 / 9, 3 / 9, 2 / 9, 1 / 9)


class CornerFinder:
    """Works at half size: a patch needs texture in two directions, not an exact corner."""

    def __init__(self, rig: StereoRig) -> None:
        height = (rig.height + 1) // 2
        width = (rig.width + 1) // 2
        self._cell = max(4, round(math.sqrt(width * height / _CELLS)))
        self._products = np.zeros((3, height + 1, width), np.float32)
        self._sums = np.zeros((3, width + 2 * LANES), np.float32)
        self._strength = np.zeros((height + 1, width), np.float32)
        self._found = np.zeros(((height // self._cell + 1) * (width // self._cell + 1), 3))

    def find(self, pyramid: Pyramid, noise: float) -> Floats:
        """Full-size pixels (n, 2) of the best corner of each small cell, the strongest first."""
        _corner_strength(pyramid.levels[1], self._products, self._sums, _EDGE, self._strength)
        threshold = _MIN_STRENGTH + _NOISE_STRENGTH * noise**2
        count = _cell_maxima(self._strength[:-1], self._cell, threshold, self._sums, self._found)
        return _strongest_first(self._found[:count])


@kernel
def _strongest_first(found: Floats) -> Floats:
    pixels = np.empty((len(found), 2))
    for place, index in enumerate(np.argsort(-found[:, 2], kind="mergesort")):
        pixels[place, 0] = 2 * found[index, 0]
        pixels[place, 1] = 2 * found[index, 1]
    return pixels


@lean_kernel
def _corner_strength(image: Image, products: Floats, sums: Floats, edge: float, strength: Floats) -> None:
    """Determinant over trace of the local structure tensor (Noble 1989): near its smaller eigenvalue."""
    height, width = image.shape
    plane = products.shape[1] * width
    stride = sums.shape[1]
    for at in range(width, (height - 1) * width, LANES):
        gu = (load(image, at + 1) - load(image, at - 1)) * 0.5
        gv = (load(image, at + width) - load(image, at - width)) * 0.5
        store(products, at, gu * gu)
        store(products, plane + at, gu * gv)
        store(products, 2 * plane + at, gv * gv)
    for v in range(MARGIN - 1, height - MARGIN + 1):
        for part in range(3):
            for u in range(0, width, LANES):
                column = zeros()
                for k in range(5):
                    column += load(products, part * plane + (v + k - 2) * width + u) * _BLUR[k]
                store(sums, part * stride + u, column)
        for u in range(2, width - 2, LANES):
            uu = zeros()
            uv = zeros()
            vv = zeros()
            for k in range(5):
                uu += load(sums, u + k - 2) * _BLUR[k]
                uv += load(sums, stride + u + k - 2) * _BLUR[k]
                vv += load(sums, 2 * stride + u + k - 2) * _BLUR[k]
            store(strength, v * width + u, (uu * vv - uv * uv) / maximum(uu + vv, 1e-3) * 1.5 - (uu + vv) * edge)


@lean_kernel
def _cell_maxima(strength: Floats, cell: int, threshold: float, peaks: Floats, found: Floats) -> int:
    """`peaks` is scratch space, for the highest value of each column in a row of cells, and where it is."""
    height, width = strength.shape
    count = 0
    for top in range(MARGIN, height - MARGIN, cell):
        for u in range(MARGIN, width - MARGIN, LANES):
            highest = load(strength, top * width + u)
            row = zeros() + top
            for v in range(top + 1, min(top + cell, height - MARGIN)):
                values = load(strength, v * width + u)
                highest, row = maximum(values, highest), maximum(exceeds(values, highest) * v, row)
            store(peaks, u, highest)
            store(peaks, peaks.shape[1] + u, row)
        for left in range(MARGIN, width - MARGIN, cell):
            best = np.float32(threshold)
            best_u = 0
            best_v = 0
            for u in range(left, min(left + cell, width - MARGIN)):
                value = peaks[0, np.uint32(u)]
                v = int(peaks[1, np.uint32(u)])
                if (value > best) | ((value == best) & (v < best_v)):
                    best = value
                    best_u = u
                    best_v = v
            # A maximum on the cell's border is usually the slope of its neighbour's corner.
            beside = max(strength[best_v, best_u - 1], strength[best_v, best_u + 1])
            if best_u and best >= max(beside, strength[best_v - 1, best_u], strength[best_v + 1, best_u]):
                found[count, 0] = best_u
                found[count, 1] = best_v
                found[count, 2] = best
                count += 1
    return count
