import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runtime.core.geometry import Pose2
from runtime.vision.estimate import PoseFilter, carried

EXACT = 1e10 * np.eye(3)


@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(-3, 3))
def test_an_error_is_carried_as_the_poses_compose(x, y, yaw):
    motion, error = Pose2(x, y, yaw), Pose2(1e-6, -2e-6, 3e-6)
    assert carried(motion) @ error == pytest.approx(motion.inverse() @ error @ motion, abs=1e-10)


def test_a_tracked_turn_corrects_the_blind_turn_before_it():
    """The wheels report 3 % too little."""
    estimate, step, error = PoseFilter(), Pose2(yaw=0.015), 0.0
    for _ in range(100):
        error += 1.03 * step.yaw - estimate.predict(step, 1 / 30, None).yaw
    assert error == pytest.approx(0.045)
    assert estimate.uncertainty == pytest.approx(error, rel=0.2)
    estimate.hand_over(1.0)
    for _ in range(200):
        offset = 1.03 * step.yaw - estimate.predict(step, 1 / 30, None).yaw
        error -= estimate.correct(np.array([0, 0, offset]), EXACT).yaw
    assert abs(error) < 0.005
    assert estimate.uncertainty < 0.015


def test_a_gyro_learns_its_bias_at_rest_and_then_beats_the_wheels():
    with_gyro, without, heading = PoseFilter(), PoseFilter(), 0.0
    for index in range(360):
        rolled = Pose2.arc(0.005, 2e-4) if index >= 60 else Pose2()
        heading += with_gyro.predict(rolled, 1 / 30, 0.004 / 30).yaw
        without.predict(rolled, 1 / 30, None)
    assert abs(heading) < math.radians(0.1)
    assert with_gyro.uncertainty < without.uncertainty / 5
