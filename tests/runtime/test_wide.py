import os
import subprocess
import sys

import numba
import numpy as np

from runtime.arrays import CACHE_LINE, aligned_zeros
from runtime.wide import add_combination

GATHERING = """
import numba, numpy as np
from runtime.lanes import OVERREAD, gather_pairs, load, store

@numba.njit
def gather(pixels, indices, out):
    here, after = gather_pairs(pixels, 3, load(indices, 0))
    store(out, 0, here)
    store(out, 16, after)

random, out = np.random.default_rng(0), np.zeros((2, 16), np.float32)
pixels = random.integers(0, 256, 400 + OVERREAD, np.uint8)
for span in range(300):
    indices = random.permutation([0, span, *random.integers(0, span + 1, 14)]) + random.integers(90)
    gather(pixels, indices, out)
    assert (out == [pixels[indices + 3], pixels[indices + 4]]).all(), span
"""


def test_pairs_of_bytes_are_gathered_however_far_apart_on_this_processor_and_a_plain_one():
    for processor in ({}, {"NUMBA_CPU_NAME": "generic"}):
        subprocess.run([sys.executable, "-c", GATHERING], env=os.environ | processor, check=True)


def test_a_combination_rounds_as_the_plain_loop_does_and_touches_nothing_else():
    random = np.random.default_rng(0)
    array, weights, rows = random.normal(size=12), random.normal(size=3), random.normal(size=(3, 7))
    expected = array.copy()
    expected[2:9] += weights[0] * rows[0] + weights[1] * rows[1] + weights[2] * rows[2]
    add = numba.njit(lambda array, weights, rows: add_combination(array, 2, weights, rows))
    add(array, tuple(weights), tuple(map(tuple, rows)))
    assert array.tolist() == expected.tolist()


def test_the_chosen_element_starts_a_line_of_the_cache():
    for first in range(5):
        array = aligned_zeros(100, np.uint16, first)
        assert (len(array), array[first:].ctypes.data % CACHE_LINE) == (100, 0)
