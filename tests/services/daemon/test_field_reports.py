"""What has happened to users of other robots, in the whole loop. Driver-level cases are in tests/hal."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from hal.bases.settings import example_base
from runtime import StereoFrame, camera_mount
from runtime.core.geometry import Pose2
from runtime.errors import Refused
from tests.scenes import drive


def test_booting_without_a_camera_waits_and_keeps_the_base_link(bench):
    robot = bench()
    robot.has_camera = False
    tick = robot.run(5)
    assert (tick.state, tick.reason) == ("waiting", "camera: it is unplugged")
    assert np.diff([tick.sent_at for tick in robot.ticks]).max() < 0.11
    assert tick.inputs.now - tick.inputs.reading.odometry.t < 0.03
    with pytest.raises(Refused, match="not ready: camera"):
        robot.ask("follow", [(1, 0)])
    robot.has_camera = True
    assert robot.run(3, lambda tick: tick.state != "waiting").state == "idle"
    assert robot.moving_until == 0


def test_a_camera_that_opens_but_sends_nothing_is_not_ready(bench):
    robot = bench()
    robot.tamper = lambda frame: None
    assert robot.run(0.3).state == "waiting"


def test_a_port_that_opens_with_the_base_switched_off_is_not_ready(bench):
    robot = bench()
    robot.emulator.cable = lambda sent: b""
    tick = robot.run(0.5)
    assert tick.state == "waiting"
    assert "switch it on" in tick.reason


def test_projector_dots_do_not_pass_for_standing_still(bench):
    """The obstacle check alone would take the dots for a wall."""
    robot, random = bench(control={"stop_for_obstacles": False}), np.random.default_rng(0)
    dots = cv2.GaussianBlur(np.float32(random.random((480, 660)) > 0.99), (0, 0), 1.3) * 1500

    def dotted(frame):
        views = zip((frame.left, frame.right), (dots[:, :640], dots[:, 8:648]), strict=True)
        return StereoFrame(frame.t, *(np.uint8(np.clip(image / 6 + pattern, 0, 255)) for image, pattern in views))

    robot.tamper = dotted
    robot.set_off(seconds=0.2)
    tick = robot.run(2, lambda tick: tick.event)
    assert tick.event.name == "slip"
    assert "projector" in tick.reason
    assert robot.body.pose.x < 0.35


def test_bursts_of_dropped_frames_in_a_turn(bench):
    robot = bench().set_off([(0.3, 0, 0), (0.3, 0, 2.0)], 0.5)
    robot.tamper = lambda frame: None if frame.t % 0.5 < 0.15 else frame
    assert robot.run(9, lambda tick: not tick.is_driving).state == "arrived"
    robot.sim.wait(1)
    assert robot.body.pose == pytest.approx((0.3, 0, 2.0), abs=0.015)


def test_a_leap_that_the_wheels_contradict_is_not_followed(bench):
    robot = bench().set_off(seconds=4.5)
    robot.tamper = lambda frame: robot.sim.camera.photograph(frame.t, Pose2())
    before, first = robot.ticks[-1].step.pose, len(robot.ticks)
    assert robot.run(1).state == "holding"
    assert all(tick.step.pose.x >= before.x and tick.v <= 0.33 for tick in robot.ticks[first:])


def test_a_slow_computer_works_on_the_newest_frame(bench):
    robot = bench().set_off([(0.8, 0)], 0.2)
    robot.tamper = lambda frame: robot.sim.wait(0.08) or frame
    assert robot.run(6, lambda tick: not tick.is_driving).state == "arrived"
    assert max(tick.inputs.now - tick.inputs.frame.t for tick in robot.ticks if tick.inputs.frame) < 0.2


def test_blur_then_a_blank_wall_is_a_hold_and_a_recovery(bench):
    robot = bench().set_off([(0.1, 0, 0), (0.1, 0, 2.5)], 2.5)
    robot.tamper = lambda frame: StereoFrame(frame.t, *(cv2.blur(side, (90, 90)) for side in (frame.left, frame.right)))
    assert "texture" in robot.run(0.5).reason
    assert not any(robot.body.wheel_command)
    robot.tamper = lambda frame: frame
    assert robot.run(8, lambda tick: not tick.is_driving).state == "arrived"


def test_a_wrong_baseline_is_warned_of(bench):
    robot = bench()
    robot.rig = replace(robot.rig, baseline=0.04)
    robot.daemon.robot.camera.connect()
    (warning,) = robot.set_off().run(4, lambda tick: tick.warnings).warnings
    assert warning.name == "wrong_scale"


@pytest.mark.parametrize(("pitch", "yaw"), [(0, 1.5), (2, 0)])
def test_a_knocked_camera_is_warned_of(bench, pitch, yaw):
    robot = bench().set_off([(2.8, 0)], 4)
    assert not robot.ticks[-1].warnings
    robot.sim.camera.T_base_camera = camera_mount(0.1, 0.025, 0.4, 0, math.radians(pitch), math.radians(yaw))
    (warning,) = robot.run(3.5).warnings
    told = [float(word) for word in warning.message.split() if word[0] in "+-"]
    assert told == pytest.approx([yaw, pitch], abs=0.25)


def test_delay_coarse_steps_and_pixel_noise_together_stay_smooth():
    trial, metrics = drive(base={"driver": "create2"}, body={"dead_time": 0.3}, camera={"noise": 0.06})
    samples = trial.samples
    assert metrics["te"] < 0.01
    assert metrics["roughness"] < 0.3
    assert np.abs(np.diff(samples["v"]) / np.diff(samples["t"])).max() < 1.2


@pytest.mark.parametrize(
    ("base", "dead_time"), [("kobuki", 0.2), ("create2", 0.08), ("roboclaw", 0.08), ("arduino", 0.08)]
)
def test_every_base_finishes_the_slalom(base, dead_time):
    trial, metrics = drive("STT", base=example_base(base), body={"dead_time": dead_time})
    assert trial.state == "arrived"
    assert max(metrics["te"], metrics["ale"]) < 0.03
