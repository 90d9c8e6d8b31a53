"""Registration against one map keyframe, against the simulator's truth."""

import math
from contextlib import closing

import numpy as np
import pytest

from hal.sim.robot import SimRobot
from hal.sim.worlds import build_world
from runtime.core.geometry import Pose2, rigid, rotation
from runtime.localisation.matcher import KeyframeMatcher
from runtime.localisation.registration import without_prior
from runtime.map.keyframes import half_size
from services.taught.files import load_route
from tests.sites import FREE_FLOOR, SCENARIO, copy_of_site

EXACT = np.zeros((3, 3))


@pytest.fixture
def keyframe(tmp_path):
    """Taken at the world's origin."""
    copy_of_site(tmp_path)
    return load_route(tmp_path / "hall.npz").keyframes[0]


def seeing(pose, day, seed=41, mount=SCENARIO.T_base_camera):
    scene = build_world("office", FREE_FLOOR, seed, is_changed=day)
    with closing(SimRobot(scene, 41, mount, SCENARIO.camera, SCENARIO.body, SCENARIO.base)) as sim:
        sim.camera.change_scene(scene, 1000 * day)
        matcher = KeyframeMatcher(sim.camera.rig)
        matcher.see(half_size(sim.camera.photograph(1.0, pose).left), SCENARIO.T_base_camera)
    return matcher


def error(found, truth):
    return math.dist(found.pose[:2], truth[:2])


@pytest.mark.parametrize("day", [1, 2])
def test_under_new_shadows_it_finds_the_pose_from_near_and_from_far(keyframe, day):
    matcher = seeing(truth := Pose2(0.2, 0.03, 0.1), day)
    near = matcher.around(keyframe, truth @ Pose2(0.02, -0.02, 0.005), EXACT)
    astray, far = matcher.around(keyframe, truth @ Pose2(0.3, -0.4), EXACT), matcher.elsewhere(keyframe)
    assert near.is_sure
    assert max(error(near, truth), error(far, truth)) < 0.01
    assert far.outweighs(astray)
    assert not far.outweighs(near)


def test_the_wide_search_converges_whatever_the_order_of_the_landmarks(keyframe):
    random = np.random.default_rng(0)
    matcher = seeing(truth := Pose2(0.2, 0.03, 0.1), day=2)
    for _ in range(8):
        matcher._unpacked.clear()
        assert (
            error(matcher.elsewhere(keyframe._replace(landmarks=random.permutation(keyframe.landmarks))), truth) < 0.02
        )


def test_another_room_gives_no_pose(keyframe):
    matcher = seeing(Pose2(), 1, seed=42)
    assert not any(matcher.around(keyframe, Pose2(x, 0, x / 3), EXACT).is_usable for x in np.arange(-0.5, 0.6, 0.1))


def test_a_camera_that_is_tilted_more_than_expected_still_gives_a_pose(keyframe):
    tilted = SCENARIO.T_base_camera @ rigid(rotation((math.radians(2.5), 0, 0)), [0, 0, 0])
    found = seeing(Pose2(), 0, mount=tilted).around(keyframe, Pose2(0.02), EXACT)
    assert found.is_sure
    assert error(found, Pose2()) < 0.02


@pytest.mark.parametrize("seed", range(10))
def test_the_prior_comes_out_of_a_posterior(seed):
    random = np.random.default_rng(seed)
    prior, R = (scale * (np.cov(random.normal(size=(3, 4))) + np.eye(3)) for scale in (1e-3, 1e-4))
    z, guess, gain = random.normal(size=3) * 0.02, Pose2(*random.normal(size=3)), prior @ np.linalg.inv(prior + R)
    pose, covariance = without_prior(guess, prior, guess @ Pose2(*gain @ z), prior - gain @ prior)
    assert guess.inverse() @ pose == pytest.approx(z, abs=1e-8)
    assert covariance == pytest.approx(R, abs=1e-10)


def test_a_direction_that_the_image_does_not_narrow_is_not_measured():
    _, covariance = without_prior(Pose2(), 1e-3 * np.eye(3), Pose2(), np.diag([1.01e-3, 1e-5, 1e-5]))
    assert covariance[0, 0] > 0.5 > 1e-4 > covariance[1, 1]
