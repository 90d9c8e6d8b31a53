"""Places worth tracking, spread over the image."""

import math

import numpy as np

from runtime.core.arrays import Floats, Image, inlined, kernel, lean_kernel
from runtime.core.lanes import LANES, Lanes, exceeds, load, maximum, store, zeros
from runtime.values import StereoRig
from runtime.vision.algebra import put
from runtime.vision.patches import MARGIN, gradient
from runtime.vision.pyramid import Pyramid

_CELLS = 700  # in the image; each gives one corner at most
_MIN_STRENGTH = 0.8  # squared grey levels a pixel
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
        _corner_strength(pyramid.levels[1], self._products, self._sums, self._strength)
        threshold = _MIN_STRENGTH + _NOISE_STRENGTH * noise**2
        count = _cell_maxima(self._strength[:-1], self._cell, threshold, self._sums, self._found)
        return _strongest_first(self._found[:count])


@kernel
def _strongest_first(found: Floats) -> Floats:
    pixels = np.empty((len(found), 2))
    for rank, index in enumerate(np.argsort(-found[:, 2], kind="mergesort")):
        put(pixels[rank], (2 * found[index, 0], 2 * found[index, 1]))
    return pixels


@inlined
def _blurred(values: Floats, at: int, step: int) -> Lanes:
    blurred = zeros()
    for k in range(5):
        blurred += load(values, at + (k - 2) * step) * _BLUR[k]
    return blurred


@lean_kernel
def _corner_strength(image: Image, products: Floats, sums: Floats, strength: Floats) -> None:
    """Determinant over trace of the local structure tensor (Noble 1989): near its smaller eigenvalue."""
    height, width = image.shape
    plane = products.shape[1] * width
    stride = sums.shape[1]
    for at in range(width, (height - 1) * width, LANES):
        gu, gv = gradient(image, at, width)
        store(products, at, gu * gu)
        store(products, plane + at, gu * gv)
        store(products, 2 * plane + at, gv * gv)
    for v in range(MARGIN - 1, height - MARGIN + 1):
        for part in range(3):
            for u in range(0, width, LANES):
                store(sums, part * stride + u, _blurred(products, part * plane + v * width + u, width))
        for u in range(2, width - 2, LANES):
            uu = _blurred(sums, u, 1)
            uv = _blurred(sums, stride + u, 1)
            vv = _blurred(sums, 2 * stride + u, 1)
            store(strength, v * width + u, (uu * vv - uv * uv) / maximum(uu + vv, 1e-3) * 1.5 - (uu + vv) * _EDGE)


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
                row = maximum(exceeds(values, highest) * v, row)
                highest = maximum(values, highest)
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
                put(found[count], (float(best_u), float(best_v), np.float64(best)))
                count += 1
    return count
