import numpy as np
import pytest

from runtime.core.geometry import Pose2
from runtime.localisation.state import Correction, FollowLeg, Localisation, OnLeg
from runtime.map.keyframes import Snapshot
from runtime.map.topometric import TopometricPose
from runtime.mapping import learner
from tests.runtime.made_up import odometry, straight_leg

TASK = FollowLeg(straight_leg([0.0], ending="place"))
ON_LEG = OnLeg(TASK.leg, Pose2(), 0, unmatched=0.0, is_confirmed=False, goal_share=0.0, sigma=0.0, correction=None)


@pytest.fixture(autouse=True)
def _snapshots(monkeypatch):
    monkeypatch.setattr(learner, "take_snapshot", lambda _: Snapshot(np.zeros((1, 1)), np.zeros(50)))


def on(route, dead_reckoned=0.0, **changes):
    return Localisation(TASK, TopometricPose(route, 0.0, Pose2(), dead_reckoned), None, ON_LEG._replace(**changes))


def learned_on(routes, correction):
    """A keyframe after each metre of dead reckoning, then one correction."""
    part = learner.Learner()
    for metres, route in enumerate(routes, 1):
        assert part.update(odometry(Pose2(1.0)), on(route, metres)) == ()
    return part.update(odometry(), on(correction.route, correction=correction))


def test_keyframes_share_the_drift_by_how_far_they_came():
    learned = learned_on(["hall"] * 3, Correction(Pose2(0, 0.04), 4.0, 0.0, 1.0, "hall", ""))
    assert [experience.where.pose.y for experience in learned] == pytest.approx([0.01, 0.02, 0.03])


def test_past_a_loose_edge_a_keyframe_takes_all_of_its_error_and_one_on_neither_side_is_dropped():
    learned = learned_on(["hall", "passage", "side"], Correction(Pose2(0, 0.25), 4.0, 0.0, 1.0, "side", "hall"))
    assert {experience.where.route: experience.where.pose.y for experience in learned} == {"hall": 0, "side": 0.25}


@pytest.mark.parametrize(("share", "is_confirmed", "count"), [(0.12, False, 0), (0.3, True, 1), (0.8, True, 0)])
def test_a_place_is_renewed_only_by_a_match_that_is_fading_but_sure(share, is_confirmed, count):
    part = learner.Learner()
    settled = on("hall", goal_share=share, is_confirmed=is_confirmed)
    assert part.update(odometry(), settled) == ()
    assert len(part.update(odometry(), Localisation(None, settled.pose))) == count
