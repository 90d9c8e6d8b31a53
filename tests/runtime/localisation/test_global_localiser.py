"""The rules of evidence, on evidence that is made up."""

import numpy as np
import pytest

from runtime.core.geometry import Pose2
from runtime.localisation.global_localiser import is_corroborated, is_rival, may_be_a_twin, prior_along
from runtime.map.queries import Hypothesis
from runtime.map.topometric import TopometricPose


def spot(upright, floor=0, fits=5, correlation=0.3):
    """So many sectors are full."""
    counts = (100.0 * (np.arange(60) < sectors) for sectors in (upright, floor))
    return Hypothesis(TopometricPose("hall", 0.0, Pose2()), *(np.array([n, correlation * n]) for n in counts), fits)


@pytest.mark.parametrize(("correlation", "expected"), [(0.3, True), (0.21, False)])
def test_a_twin_with_fewer_keyframes_is_a_rival_if_it_fits_as_well(correlation, expected):
    assert is_rival(spot(14), spot(9, correlation=correlation)) == expected


@pytest.mark.parametrize(
    ("best", "others", "expected"),
    [
        (spot(7, 7), [spot(4, 1)], True),
        (spot(8, 2), [], False),  # a shelf of the same kind, on another part of the floor
        (spot(5, 30), [], False),  # the floor's pattern, one period on
        (spot(7, 7, fits=2), [], False),
        (spot(8, 5), [spot(5, 3)], False),  # painted walls, where chance gives nearly as much
        (spot(10, 10), [spot(5, 7)], False),  # a building that repeats itself
        (spot(10, 5), [spot(5, 2, fits=20)], False),
    ],
)
def test_the_floor_corroborates_a_place_but_proves_none(best, others, expected):
    assert is_corroborated(best, others) == expected


@pytest.mark.parametrize(
    ("fitting", "other", "expected"), [(12, spot(6, 4), True), (19, spot(6, 4), False), (12, spot(4, 1), False)]
)
def test_in_a_building_that_repeats_itself_most_of_the_view_must_fit(fitting, other, expected):
    best = spot(fitting, 10)
    best.sectors[0, :22] = 100
    assert may_be_a_twin(best, [other], has_turned=True) == expected


def test_there_it_also_looks_all_round_first():
    assert may_be_a_twin(spot(14, 14), [spot(6, 4)], has_turned=False)
    assert not may_be_a_twin(spot(14, 14), [spot(4, 1)], has_turned=False)


def test_a_prior_counts_for_less_the_more_poses_it_allows():
    assert prior_along(0) > prior_along(14) > prior_along(300) > prior_along(5000) == 0
    assert [is_corroborated(spot(5, 5), [], prior_along(metres)) for metres in (14, 300)] == [True, False]
    assert not is_corroborated(spot(5, 5), [spot(4, 3)], prior_along(14))
