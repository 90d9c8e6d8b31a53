import numpy as np
import pytest

from runtime.vision.landmarks import LANDMARK, MATCH
from runtime.vision.prior import fit_with_prior


def heading_after(count, shift):
    """From landmarks 3 m ahead, which have all slid by this many pixels."""
    landmarks, matches, T = np.zeros(count, LANDMARK), np.zeros(count, MATCH), np.eye(4)
    rays = np.random.default_rng(0).uniform(-0.3, 0.3, (count, 2))
    landmarks["point"] = np.column_stack([rays, np.ones(count), np.full(count, 1 / 3)])
    matches["slot"], matches["found"], matches["pixel"] = np.arange(count), True, 400 * rays + (320 + shift, 240)
    P = np.diag([1e-8] * 3 + [0.003**2] * 3)
    inliers = fit_with_prior(
        landmarks, matches, (400.0, 400.0, 320.0, 240.0, 0.05), 0.01, (np.eye(4), P, np.linalg.inv(P)), T
    )
    return T[0, 2], inliers


@pytest.mark.parametrize("count", [1, 2])
def test_a_lone_landmark_that_slides_does_not_take_the_heading_with_it(count):
    assert heading_after(count, shift=2.0) == (0, 0)


def test_a_lone_landmark_that_agrees_with_the_wheels_is_kept():
    assert heading_after(1, shift=0.1) == (0, 1)


def test_a_few_that_agree_with_each_other_correct_the_wheels():
    assert heading_after(4, shift=2.0) == (pytest.approx(-2 / 400, rel=0.1), 4)
