"""The parts of the drivers that only compute. tests/ros2 has the rest."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.bases.wheels import Wheels
from hal.ros2.bumpers import Bumpers
from hal.ros2.camera import Pairer
from hal.ros2.lenses import from_camera_info
from hal.ros2.motion import Motion
from hal.ros2.settings import RosSettings
from hal.ros2.stamps import SimTime, StampMap
from runtime import InputError
from runtime.core.geometry import Pose2


@pytest.mark.parametrize("offset", [0, 7.5, -3600])
@pytest.mark.parametrize("step", [0, 2, -2, 0.02, -0.02, 1e9])
def test_stamps_map_to_our_clock_whatever_theirs_does(offset, step):
    stamps, sent = StampMap(), 100 + 0.05 * np.arange(400)
    arrivals = sent + 0.002 + np.random.default_rng(0).exponential(0.004, len(sent))
    placed = [
        stamps.place(1.7e9 + t + offset + step * (t > 105), at, 1.7e9 + at)
        for t, at in zip(sent, arrivals, strict=True)
    ]
    assert (np.diff(placed) > 0).all()
    assert np.abs(placed - sent).max() < 0.025
    assert np.abs(placed - sent)[-100:].max() < 0.007


def test_a_message_that_was_held_up_counts_as_old():
    stamps = StampMap()
    for t in np.arange(0, 1, 0.05):
        stamps.place(t, t, t)
    assert stamps.place(1.0, 1.6, 1.6) == pytest.approx(1.0, abs=0.001)


@pytest.mark.parametrize(("offset", "age"), [(0, 0.08), (5, 0.03), (-5, 0.03)])
def test_a_cameras_latency_is_measured_only_if_the_clocks_agree(offset, age):
    assert StampMap(0.03, learns_latency=True).place(1000 + offset, 50.0, 1000.08) == pytest.approx(50 - age)


def test_simulated_time_bears_a_slow_clock_and_a_reset():
    time = SimTime()
    time.hear(10.0)
    assert time.place(10.08, 0, 0) == time.now == 10.08
    time.hear(10.05)
    assert (time.place(1.7e9, 0, 0), time.now) == (1.7e9, 10.08)
    time.hear(0.0)
    time.hear(0.1)
    assert (time.now, time.place(0.1, 0, 0)) == pytest.approx((10.18, 10.18))


def test_stamps_carry_simulated_time_on_while_the_clock_is_held_up():
    time = SimTime()
    time.hear(10.0)
    assert all(time.place(10 + n / 15, 0, 0) <= time.now for n in range(45))


@given(st.lists(st.tuples(st.booleans(), st.booleans()), max_size=30), st.integers(-5, 5))
def test_exactly_the_pairs_that_arrived_whole_are_given(arrived, lead):
    events = [(n + lead * side, side, n) for n, sides in enumerate(arrived) for side in (0, 1) if sides[side]]
    pairer = Pairer()
    pairs = [pairer.add(side, n / 30 + side / 1000, (side, n)) for _, side, n in sorted(events)]
    assert [*filter(None, pairs)] == [(n / 30, (0, n), (1, n)) for n, sides in enumerate(arrived) if all(sides)]


def test_a_repeated_pair_is_not_new():
    pairer = Pairer()
    assert [bool(pairer.add(side, 1.0, None)) for side in (0, 1, 0, 1)] == [False, True, False, False]


@given(st.lists(st.tuples(st.floats(-0.03, 0.03), st.floats(-0.1, 0.1)), min_size=1, max_size=20))
def test_odometry_passes_unchanged_but_for_its_resets(steps):
    motion, pose, truth = Motion(Wheels(0.23), 0.23), Pose2(5, -3, 3), Pose2()
    motion.add(0.0, pose)
    for index, step in enumerate(steps, 1):
        pose, truth = pose @ Pose2.arc(*step), truth @ Pose2.arc(*step)
        motion.add(index / 20, pose)
    motion.add((len(steps) + 1) / 20, Pose2())
    assert motion.odometer.pose == pytest.approx(truth, abs=1e-9)


def test_a_calibration_corrects_commands_and_odometry_alike():
    motion = Motion(Wheels(0.25, (1.02, 0.99)), 0.23)
    v, omega = motion.command_for(0.3, 0.5)
    motion.add(0.0, Pose2())
    motion.add(0.1, Pose2.arc(0.1 * v, 0.1 * omega))
    assert motion.odometer.pose == pytest.approx(Pose2.arc(0.03, 0.05))


def test_a_brief_touch_counts_once_and_each_switch_for_itself():
    bumpers = Bumpers()
    for state in (True, False):
        bumpers.hear(SimpleNamespace(data=state))
    assert (bumpers.take(), bumpers.take()) == ({"bumper"}, set())
    for switch, state in ((1, 1), (2, 1), (2, 0)):
        bumpers.hear(SimpleNamespace(bumper=switch, state=state))
    assert bumpers.take() == bumpers.take() == {"bumper"}


def info(shift, cx=160.0):
    P = [200.0, 0, cx, shift, 0, 200, 120, 0, 0, 0, 1, 0]
    K, R = [210.0, 0, 150, 0, 210, 110, 0, 0, 1], np.eye(3).ravel()
    return SimpleNamespace(width=320, height=240, distortion_model="plumb_bob", k=K, d=[-0.1, 0, 0, 0, 0], r=R, p=P)


def test_rectified_images_take_the_projection_and_a_zero_baseline_is_named():
    for pair, baseline in (([info(0), info(-15)], None), ([info(15), info(0)], None), ([info(0), info(0)], 0.075)):
        rig, rectify = from_camera_info(pair, True, baseline, "/info")
        assert (rig.fx, rig.cx, rig.baseline, rectify(1, 2)) == (200, 160, pytest.approx(0.075), (1, 2))
    with pytest.raises(InputError, match=r"baseline of zero: set ros2\.baseline"):
        from_camera_info([info(0), info(0)], True, None, "/info")


def test_rectified_images_with_two_centres_get_one():
    _, rectify = from_camera_info([info(0), info(-15, cx=170)], True, None, "/info")
    far = np.zeros((2, 240, 320), np.uint8)
    far[0, :, 158:163] = far[1, :, 168:173] = 255
    left, right = (np.average(np.arange(320), weights=image[120]) for image in rectify(*far))
    assert left == pytest.approx(right, abs=0.1)


def test_names_are_checked_and_lie_in_the_namespace():
    settings = RosSettings(namespace="/tb4/", command_type="geometry_msgs/msg/TwistStamped")
    assert [settings.full_name(name) for name in ("odom", "/odom")] == ["/tb4/odom", "/odom"]
    assert (settings.command_type, RosSettings().full_name("a/b")) == ("twiststamped", "/a/b")
    for keys in ({"odom": "my odom"}, {"odom": ""}, {"left": "3d/left"}, {"baseline": math.nan}):
        with pytest.raises(ValueError, match=next(iter(keys))):
            RosSettings(**keys)
