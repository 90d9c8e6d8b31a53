import cv2
import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from runtime.core.lanes import OVERREAD
from runtime.vision.patches import SCORES, compare, correlate_along_row, cut_patch, new_patch
from runtime.vision.pyramid import Pyramid


@pytest.mark.parametrize("seed", range(5))
def test_a_search_along_a_row_gives_the_correlation_of_each_place(seed):
    random, pyramid, patch, plane = np.random.default_rng(seed), Pyramid(160, 120), new_patch(), (0, 160, 120)
    pyramid.fill(cv2.resize(random.integers(0, 255, (30, 40), np.uint8), (160, 120)))
    u, v = random.uniform(20, 100, 2).tolist()
    cut_patch(pyramid.pixels, plane, u + 5, v, (1.0, 0.0, 0.0, 1.0), patch)
    expected = [compare(pyramid.pixels, plane, u + shift, v, patch)[0] for shift in range(16)]
    correlate_along_row(pyramid.pixels, plane, u, v, patch)
    assert patch[SCORES : SCORES + 16] == pytest.approx(expected, abs=1e-4)
    assert np.argmax(expected) == 5


@pytest.mark.parametrize("width", [28, 160])
def test_a_patch_holds_the_image_under_its_warp(width):
    random, patch, offsets = np.random.default_rng(width), new_patch(), np.arange(16) - 7.5
    pixels = random.integers(0, 256, width * 28 + OVERREAD, np.uint8)
    image = pixels[: width * 28].reshape(28, width).astype(float)
    for bend in [0] * 10 + [*np.geomspace(1e-3, 1, 200)]:
        warp, (u, v) = np.eye(2) + random.normal(0, bend, (2, 2)), random.uniform(8, 20, 2).tolist()
        cut_patch(pixels, (0, width, 28), u, v, tuple(warp.ravel().tolist()), patch)
        x, y = np.tensordot(warp, np.meshgrid(offsets, offsets), 1) + np.reshape([u, v], (2, 1, 1))
        expected = map_coordinates(image, [y.clip(0, 26.999), x.clip(0, width - 1.001)], order=1)
        assert np.ptp((patch[:256].reshape(16, 16) - expected)[1:-1]) < 0.02
