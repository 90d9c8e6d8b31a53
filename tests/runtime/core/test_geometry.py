import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runtime import InputError, StereoRig, camera_mount
from runtime.core.geometry import Pose2, checked_rigid, invert

numbers = st.floats(-3, 3)
poses = st.builds(Pose2, numbers, numbers, numbers)
mounts = st.builds(camera_mount, *[numbers] * 6)


@given(poses, poses)
def test_poses_compose_as_their_matrices(a, b):
    assert np.allclose((a @ b).matrix(), a.matrix() @ b.matrix())
    assert np.allclose(a @ a.inverse(), 0, atol=1e-9)


@given(numbers, numbers)
def test_two_half_arcs_make_the_arc(distance, turn):
    half = Pose2.arc(distance / 2, turn / 2)
    assert np.allclose((half @ half).matrix(), Pose2.arc(distance, turn).matrix())


@given(mounts)
def test_invert(T):
    assert np.allclose(invert(T) @ T, np.eye(4))


def test_positive_pitch_looks_down_and_positive_yaw_left():
    assert np.allclose(camera_mount(pitch=math.pi / 2)[:3, 2], [0, 0, -1])
    assert np.allclose(camera_mount(yaw=math.pi / 2)[:3, 2], [0, 1, 0])


@pytest.mark.parametrize("T", [np.eye(3), np.diag([2, 2, 2, 1]), np.diag([-1, 1, 1, 1]), np.full((4, 4), np.nan)])
def test_a_mount_that_is_not_rigid_is_refused(T):
    with pytest.raises(InputError, match="T_base_camera"):
        checked_rigid(T, "T_base_camera")


@pytest.mark.parametrize(("baseline", "cause"), [(0, "baseline is 0"), (-0.05, "swap"), (50, "millimetres")])
def test_a_wrong_baseline_is_named(baseline, cause):
    with pytest.raises(InputError, match=cause):
        StereoRig(640, 480, 383, 383, 319.5, 239.5, baseline)
