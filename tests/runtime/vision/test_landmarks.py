import numpy as np
import pytest

from runtime.vision.landmarks import BYTES_TO_MATCH, FREE, LANDMARK, LandmarkMap


@pytest.mark.parametrize("free", [0, 7, 40, 200])
@pytest.mark.parametrize("count", [0, 1, 40])
def test_new_landmarks_take_free_slots_and_then_those_seen_longest_ago(free, count):
    random, landmark_map = np.random.default_rng(free), LandmarkMap(300)
    landmarks = landmark_map.landmarks
    landmarks["id"], landmarks["last_seen"] = np.arange(300), random.integers(0, 50, 300)
    landmarks["id"][random.choice(300, free, replace=False)] = FREE
    expected = np.argsort(np.where(landmarks["id"] == FREE, -1, landmarks["last_seen"]), kind="stable")
    assert landmark_map.spare_slots(count).tolist() == expected[:count].tolist()


def test_matching_fetches_the_fields_before_the_windows_own():
    assert LANDMARK.fields["prior_information"][1] == BYTES_TO_MATCH
