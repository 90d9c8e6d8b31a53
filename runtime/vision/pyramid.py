"""A smoothed image at four sizes, in one buffer that is allocated once."""

import numpy as np

from runtime.arrays import Image, Ints, inlined, lean_kernel

LEVELS = 4
_SPARE_BYTES = 64  # wide loads may run past the last pixel


class Pyramid:
    """Pixel (u, v) of level l lies at (u, v) * 2^l in the full image."""

    def __init__(self, width: int, height: int) -> None:
        sizes = [(-(-width >> level), -(-height >> level)) for level in range(LEVELS)]
        starts = np.cumsum([0] + [w * h for w, h in sizes])
        self.pixels = np.zeros(starts[-1] + _SPARE_BYTES, np.uint8)
        self._sums = np.zeros(width + 6, np.uint16)
        self.layout = np.array([(start, *size) for start, size in zip(starts, sizes, strict=False)])
        self.levels = [self.pixels[start : start + w * h].reshape(h, w) for start, w, h in self.layout]

    def fill(self, image: Image, levels: int = LEVELS) -> None:
        # Smoothing makes bilinear interpolation nearly unbiased, and averages the noise.
        _smooth(image, self._sums, self.levels[0])
        for level in range(1, levels):
            _halve(self.levels[level - 1], self._sums, self.levels[level])


@inlined
def _sum_rows(image: Image, row: int, sums: Ints) -> None:
    """Weights 1 4 6 4 1 down each column, into `sums` from index 2 on. Borders are mirrored."""
    last, width = len(image) - 1, image.shape[1]
    a, b, c = image[abs(row - 2)], image[abs(row - 1)], image[row]
    d, e, out = image[last - abs(last - row - 1)], image[last - abs(last - row - 2)], sums[2:]
    for u in range(width):
        out[u] = a[u] + e[u] + 4 * (b[u] + d[u]) + 6 * c[u]
    sums[0], sums[1], out[width], out[width + 1] = out[2], out[1], out[width - 2], out[width - 3]


@lean_kernel
def _smooth(image: Image, sums: Ints, out: Image) -> None:
    """The same as OpenCV's GaussianBlur of 5x5, in less than half its time."""
    for row in range(len(out)):
        _sum_rows(image, row, sums)
        line = out[row]
        for u in range(len(line)):
            line[u] = np.uint16(sums[u] + sums[u + 4] + 4 * (sums[u + 1] + sums[u + 3]) + 6 * sums[u + 2] + 128) >> 8


@lean_kernel
def _halve(image: Image, sums: Ints, out: Image) -> None:
    """The same as OpenCV's pyrDown, in about half its time."""
    for row in range(len(out)):
        _sum_rows(image, 2 * row, sums)
        line = out[row]
        for u in range(len(line)):
            at = 2 * u
            line[u] = (
                np.uint16(sums[at] + sums[at + 4] + 4 * (sums[at + 1] + sums[at + 3]) + 6 * sums[at + 2] + 128) >> 8
            )


@lean_kernel
def estimate_noise(image: Image, histogram: Ints) -> float:
    """The deviation of pixel noise in grey levels, from the median response to a mask that cancels
    edges (Immerkaer 1996). `histogram` is scratch space of 1024 integers."""
    histogram.fill(0)
    count = 0
    for v in range(1, image.shape[0] - 1, 11):
        for u in range(1, image.shape[1] - 1, 13):
            if not 0 < image[v, u] < 255:
                continue
            response = 0.0
            for dv, weight in ((-1, 1.0), (0, -2.0), (1, 1.0)):
                response += weight * (image[v + dv, u - 1] - 2.0 * image[v + dv, u] + image[v + dv, u + 1])
            histogram[min(int(abs(response)), 1023)] += 1
            count += 1
    median, below = 0, histogram[0]
    while 2 * below < count:
        median += 1
        below += histogram[median]
    return max(median, 1) / (6 * 0.6745)
