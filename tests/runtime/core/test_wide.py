import os
import subprocess
import sys

import numba
import numpy as np

from runtime.core.arrays import CACHE_LINE, aligned_zeros
from runtime.core.wide import add_combination

GATHERING = """
import numba, numpy as np
from runtime.core.lanes import OVERREAD, gather_squares, load, store

@numba.njit
def gather(pixels, left, top, is_level, out):
    corners = gather_squares(pixels, 3, 40, load(left, 0), load(top, 0), is_level)
    for corner in range(4):
        store(out, 16 * corner, corners[corner])

random, out = np.random.default_rng(0), np.zeros((4, 16), np.float32)
pixels = random.integers(0, 256, 3 + 40 * 20 + OVERREAD, np.uint8)
for is_level in [True, False] * 200:
    step, slope = random.uniform([0, -1 / 7], [2, 1 / 7]) * (1 if is_level else random.uniform(-4, 4, 2))
    left = (random.uniform(0, 39) + step * np.arange(-8, 8)).clip(0, 38).astype(int)
    top = (random.uniform(0, 19) + slope * np.arange(-8, 8)).clip(0, 18).astype(int)
    gather(pixels, left, top, is_level, out)
    assert (out == [pixels[3 + 40 * top + left + corner] for corner in (0, 1, 40, 41)]).all(), (left, top)
"""


def test_squares_of_bytes_are_gathered_along_any_line_on_this_processor_and_a_plain_one():
    for processor in ({}, {"NUMBA_CPU_NAME": "generic"}):
        subprocess.run([sys.executable, "-c", GATHERING], env=os.environ | processor, check=True)


def test_a_combination_is_added_and_touches_nothing_else():
    random = np.random.default_rng(0)
    array, weights, rows = random.normal(size=12), random.normal(size=3), random.normal(size=(3, 7))
    expected = array.copy()
    expected[2:9] += weights[0] * rows[0] + weights[1] * rows[1] + weights[2] * rows[2]
    add = numba.njit(lambda array, weights, rows: add_combination(array, 2, weights, rows))
    add(array, tuple(weights), tuple(map(tuple, rows)))
    np.testing.assert_allclose(array, expected, rtol=0, atol=1e-14)


def test_the_chosen_element_starts_a_line_of_the_cache():
    for first in range(5):
        array = aligned_zeros(100, np.uint16, first)
        assert (len(array), array[first:].ctypes.data % CACHE_LINE) == (100, 0)
