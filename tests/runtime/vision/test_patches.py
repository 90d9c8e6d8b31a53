import cv2
import numpy as np
import pytest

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
