import pytest

from runtime.core.geometry import Pose2
from runtime.values import BaseReading, Odometry
from services.simulation.peer import WheelFusion


def test_the_wheels_take_their_share_and_bridge_a_loss_and_a_jump():
    seen = {0: Pose2(5.0), 1: Pose2(5.04), 2: None, 3: Pose2(), 4: Pose2(3.0), 5: Pose2(3.04)}
    readings = (BaseReading(Odometry(t, 0.02 * t, 0, 0)) for t in seen)
    fusion = WheelFusion(seen.get, readings.__next__, (0.25, 0.5, 0.0))
    assert [fusion.pose_at(t).x for t in seen] == pytest.approx([0, 0.035, 0.055, 0.075, 0.095, 0.13])
