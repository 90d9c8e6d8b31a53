import math

import numpy as np
import pytest

from runtime import camera_mount
from runtime.gaze.head import HeadSettings
from runtime.gaze.springs import distance_weight, limit_weight
from services.bench.gaze import ball, feature_score, scenes, settle
from tests.scenes import drive


def test_a_single_point_gives_the_reports_angles_without_overshoot():
    angles = settle(np.array([[4.03, 2.59, 3.5]]))
    assert angles[-1] == pytest.approx([0.747, 0.637], abs=1e-3)
    assert (angles <= angles[-1] + 0.005).all()


def test_ten_points_against_one_take_ten_elevenths():
    cluster = ball(np.random.default_rng(0), 10, 0.5) + np.array([3, 0, 3])
    pan = settle(np.vstack([cluster, [0, 0, 3]]))[:, 0]
    assert pan[-1] == pytest.approx(10 / 11 * np.arctan2(cluster[:, 0], cluster[:, 2]).mean(), abs=0.01)
    assert pan.max() <= pan[-1] + 1e-3


def test_the_weights():
    assert distance_weight(np.array([0.5, 10, 30, 90])) == pytest.approx([0.5, 1, 0.55, 0.1])
    assert limit_weight(np.array([0, math.pi / 4, -2])) == pytest.approx([1, 63 / 64, 0])


@pytest.mark.parametrize("name", scenes(0))
def test_a_moving_head_scores_above_a_fixed_camera(name):
    assert feature_score(name, True) > feature_score(name, False)


def test_pan_is_outside_tilt():
    head, rest = HeadSettings(pan_axis_x=-0.1, pan_axis_y=0, tilt_axis_x=0, tilt_axis_z=0), camera_mount(x=0.1, z=0.5)
    assert np.allclose(head.camera_at(rest, math.pi / 2, 0.3), camera_mount(y=0.1, z=0.5, pitch=0.3, yaw=math.pi / 2))


def test_along_a_bare_room_only_the_moving_head_arrives_without_reckoning():
    no_reckoning = {"max_uncertainty": 0}
    assert drive([(3, 0)], world="gallery", follower=no_reckoning)[0].state == "holding"
    pans = []
    trial, metrics = drive(
        [(3, 0)],
        lambda tick: pans.append(tick.inputs.joints.rows[-1][1]),
        world="gallery",
        head={},
        servos={},
        follower=no_reckoning,
    )
    assert min(pans) < -0.7
    assert (trial.state, metrics["te"] < 0.02) == ("arrived", True)
    assert np.abs(trial.samples["yaw"]).max() < 0.03
