import numpy as np
import pytest

from hal.sim.camera import DEFAULT_MOUNT
from runtime.core.geometry import Pose2
from runtime.map.keyframes import Snapshot
from runtime.map.topometric import TopometricPose
from runtime.mapping.learner import Learner


def waiting_on(*pieces):
    """A look after each blind metre."""
    learner, step = Learner(), type("Step", (), {"T_base_camera": DEFAULT_MOUNT})
    for blind, piece in enumerate(pieces, 1):
        learner.add(TopometricPose(piece, 0.0, Pose2(), blind), step, Snapshot(np.zeros((1, 1)), np.zeros(50)))
    return learner


def test_looks_share_the_drift_by_how_far_they_came():
    learner = waiting_on("hall", "hall", "hall")
    learner.anchor(Pose2(0, 0.04), 4.0, 0.0)
    assert [renewal.where.pose.y for renewal in learner.take()] == pytest.approx([0.01, 0.02, 0.03])


def test_past_a_loose_junction_a_look_takes_all_of_its_error_and_one_on_neither_side_is_dropped():
    learner = waiting_on("hall", "passage", "side")
    learner.cross("hall", "side", Pose2(0, 0.25), 4.0, 0.0)
    assert {renewal.where.route: renewal.where.pose.y for renewal in learner.take()} == {"hall": 0, "side": 0.25}
