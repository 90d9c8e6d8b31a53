"""A smoothed image at four sizes, in one buffer that is allocated once."""

import cv2
import numpy as np

from runtime.arrays import Image, Ints, lean_kernel

LEVELS = 4
_SPARE_BYTES = 64  # wide loads may run past the last pixel


class Pyramid:
    """Pixel (u, v) of level l lies at (u, v) * 2^l in the full image."""

    def __init__(self, width: int, height: int) -> None:
        sizes = [(-(-width >> level), -(-height >> level)) for level in range(LEVELS)]
        starts = np.cumsum([0] + [w * h for w, h in sizes])
        self.pixels = np.zeros(starts[-1] + _SPARE_BYTES, np.uint8)
        self.layout = np.array([(start, *size) for start, size in zip(starts, sizes, strict=False)])
        self.levels = [self.pixels[start : start + w * h].reshape(h, w) for start, w, h in self.layout]

    def fill(self, image: Image, levels: int = LEVELS) -> None:
        # Smoothing makes bilinear interpolation nearly unbiased, and averages the noise.
        cv2.GaussianBlur(image, (5, 5), 0, dst=self.levels[0])
        for level in range(1, levels):
            cv2.pyrDown(self.levels[level - 1], dst=self.levels[level])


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
