"""The odom frame never jumps, whatever the tracker's world does."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hal.sim.base import SimBase
from hal.sim.body import Body, BodySettings
from hal.sim.camera import D435, DEFAULT_MOUNT, CameraSettings, SimCamera
from runtime.control.controllers import CONTROLLERS
from runtime.control.settings import FollowerSettings
from runtime.core.geometry import Pose2
from runtime.odometry.load import LoadMonitor
from runtime.odometry.state import PoseEstimate
from runtime.values import Twist
from tests.scenes import world

DARK = np.zeros((480, 640), np.uint8)


@pytest.mark.parametrize(("shove", "is_displaced"), [(0.1, False), (0.35, True)])
def test_moved_in_the_dark_it_finds_its_landmarks_again_and_only_the_world_jumps(shove, is_displaced):
    body = Body(BodySettings(), 5)
    camera = SimCamera(body, world(), CameraSettings(rate_hz=15), 5)
    base = SimBase(body)
    part = CONTROLLERS["uts-full"].make_odometry(D435, DEFAULT_MOUNT, FollowerSettings(), None, PoseEstimate())
    states = []
    for index in range(40):
        if index == 20:
            body.shove(Pose2(shove))
        frame = camera.read(1.0)
        frame = replace(frame, left=DARK, right=DARK) if 15 <= index < 25 else frame
        base.command(0.1, 0.0)
        states.append(part.update(frame, base.read().odometry, None, Twist(0.1), is_anchored=True))
    assert max(math.hypot(*state.motion) for state in states) < 0.01
    assert Pose2.from_matrix(states[-1].T_odom_world @ np.linalg.inv(states[0].T_odom_world)).x == pytest.approx(
        -shove, abs=0.02
    )
    assert any(state.is_displaced for state in states) == is_displaced


def test_one_long_step_is_no_slow_computer_and_a_slow_one_recovers():
    load = LoadMonitor()
    for seconds in [0.004] * 30 + [0.2] + [0.004] * 5:
        load.note(seconds, 1 / 30)
        assert load.budget(is_moving=True).warning is None
    for _ in range(100):
        load.note(0.05, 0.05)
    moving = load.budget(is_moving=True)
    assert (moving.may_search, moving.thinning > 1, moving.speed_limit < 0.4) == (False, True, True)
    assert moving.warning.name == "slow_computer"
    assert load.budget(is_moving=False).may_search
    for _ in range(100):
        load.note(0.004, 1 / 30)
    assert load.budget(is_moving=True).warning is None
