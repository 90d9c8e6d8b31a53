"""A smoothed image at four sizes, in one buffer that is allocated once."""

import numpy as np

from runtime.core.arrays import Image, Ints, aligned_zeros, inlined, lean_kernel, packed
from runtime.core.wide import RUN, binomial, prefetch
from runtime.vision.algebra import put
from runtime.vision.patches import Plane, plane_of

LEVELS = 4


class Pyramid:
    """Pixel (u, v) of level l lies at (u, v) * 2^l in the full image."""

    def __init__(self, width: int, height: int) -> None:
        sizes = [(-(-width >> level), -(-height >> level)) for level in range(LEVELS)]
        starts = np.cumsum([0] + [w * h for w, h in sizes])
        self.pixels = np.zeros(starts[-1] + 4 * RUN, np.uint8)  # wide loads and stores run past the end
        self._shape = height, width
        self._sums = aligned_zeros(width + 3 * RUN, np.uint16, first=2)
        self.layout = np.array([(start, *size) for start, size in zip(starts, sizes, strict=False)])
        self.levels = [self.pixels[start : start + w * h].reshape(h, w) for start, w, h in self.layout]

    def fill(self, image: Image, levels: int = LEVELS) -> None:
        # Smoothing makes bilinear interpolation nearly unbiased, and averages the noise.
        if image.shape != self._shape or image.shape[1] < RUN:
            raise ValueError(f"the image is {image.shape}: it must be {self._shape}, and at least {RUN} pixels wide")
        _fill(packed(image), self.layout, levels, self._sums, self.pixels)


@inlined
def _sum_rows(image: Image, plane: Plane, row: int, sums: Ints) -> None:
    """Weights 1 4 6 4 1 down each column, into `sums` from index 2 on. Borders are mirrored."""
    start, width, height = plane
    last = height - 1
    a = start + abs(row - 2) * width
    b = start + abs(row - 1) * width
    c = start + row * width
    d = start + (last - abs(last - row - 1)) * width
    e = start + (last - abs(last - row - 2)) * width
    for run in range(0, width, RUN):
        u = min(run, max(width - RUN, 0))  # the camera's own image has no spare bytes
        prefetch(image, e + 4 * width + u, 1)
        binomial(image, (a + u, b + u, c + u, d + u, e + u), 1, sums, 2 + u)
    put(sums, (sums[4], sums[3]))
    put(sums[width + 2 :], (sums[width], sums[width - 1]))


@inlined
def _taps(u: int) -> tuple[int, int, int, int, int]:
    return u, u + 1, u + 2, u + 3, u + 4


@lean_kernel
def _fill(image: Image, layout: Ints, levels: int, sums: Ints, pixels: Image) -> None:
    """The same as OpenCV's GaussianBlur of 5x5 and then its pyrDown. A row runs over into the next, which follows."""
    _, width, height = plane_of(layout, 0)
    for row in range(height):
        _sum_rows(image, (0, width, height), row, sums)
        for u in range(0, width, RUN):
            binomial(sums, _taps(u), 1, pixels, row * width + u)
    for level in range(1, levels):
        start, width, height = plane_of(layout, level)
        for row in range(height):
            _sum_rows(pixels, plane_of(layout, level - 1), 2 * row, sums)
            for u in range(0, width, RUN):
                binomial(sums, _taps(2 * u), 2, pixels, start + row * width + u)


@inlined
def _bend(row: Image, u: int) -> int:
    # An unsigned index spares the check for one that counts from the end.
    return int(np.int64(row[np.uint32(u - 1)]) - 2 * np.int64(row[np.uint32(u)]) + np.int64(row[np.uint32(u + 1)]))


@lean_kernel
def estimate_noise(image: Image, histogram: Ints) -> float:
    """The sigma of pixel noise in grey levels, from the median response to a mask that cancels
    edges (Immerkaer 1996). `histogram` is scratch space of 1024 integers."""
    histogram.fill(0)
    count = 0
    for v in range(1, image.shape[0] - 1, 11):
        row = image[v]
        for u in range(1, image.shape[1] - 1, 13):
            response = _bend(image[v - 1], u) - 2 * _bend(row, u) + _bend(image[v + 1], u)
            is_unclipped = (row[u] > 0) & (row[u] < 255)
            histogram[np.uint32(min(abs(response), 1023))] += is_unclipped
            count += is_unclipped
    median = 0
    below = histogram[0]
    while 2 * below < count:
        median += 1
        below += histogram[median]
    return max(median, 1) / (6 * 0.6745)
