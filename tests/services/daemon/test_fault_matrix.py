"""Each fault strikes at cruising speed. Times are on the simulated clock, and wheels are the firmware's."""

import math
import os
import re
import signal
from dataclasses import replace

import numpy as np
import pytest

from hal.bases.models import MODELS
from hal.bases.port import halt
from runtime import StereoFrame
from runtime.errors import Refused
from tests.conftest import ROOT


def freeze(robot):
    last = next(tick.inputs.frame for tick in reversed(robot.ticks) if tick.inputs.frame)
    robot.tamper = lambda frame: replace(last, t=frame.t)


def jiggle_the_plug(robot):
    back = robot.body.now() + PLUG_OUT
    robot.emulator.unplug()
    robot.body.after_step.append(lambda: math.isclose(robot.body.now(), back) and robot.emulator.plug())


def scramble(robot):
    random = np.random.default_rng(0)
    robot.emulator.cable = lambda sent: bytes(byte ^ 0x84 if random.random() < 0.5 else byte for byte in sent)


def garble_odometry(robot):
    link = robot.daemon.robot.base
    link.read = lambda read=link.read: replace(reading := read(), odometry=replace(reading.odometry, x=math.nan))


def tampered(change):
    return lambda robot: setattr(robot, "tamper", change)


def body(**changes):
    return lambda robot: vars(robot.body).update(changes)


def documented_bound(name):
    """The "Zero within" of docs/safety.md."""
    (row,) = (line for line in SAFETY.splitlines() if line.startswith("| `") and f"`{name}`" in line.split("|")[1])
    return float(re.match(r" ([\d.]+) s", row.split("|")[4])[1])


SAFETY = (ROOT / "docs/safety.md").read_text()
PLUG_OUT = 0.06

FAULTS = {
    "camera unplugged": (lambda robot: setattr(robot, "has_camera", False), "camera_lost"),
    "camera silent": (tampered(lambda frame: None), "stale_images"),
    "camera late": (tampered(lambda frame: replace(frame, t=frame.t - 1)), "stale_images"),
    "camera on the wall clock": (tampered(lambda frame: replace(frame, t=frame.t + 1.7e9)), "wrong_clock"),
    "camera frozen": (freeze, "frozen_images"),
    "camera dark": (tampered(lambda frame: StereoFrame(frame.t, frame.left * 0, frame.right * 0)), "vision_lost"),
    "port lost": (jiggle_the_plug, "base_lost"),
    "port silent": (lambda robot: setattr(robot.emulator, "cable", lambda sent: b""), "silent_base"),
    "port noisy": (scramble, "silent_base"),
    "bumper": (body(bumper=True), "bumper"),
    "cliff": (body(cliff=True), "cliff"),
    "wheel drop": (body(wheel_drop=True), "wheel_drop"),
    "battery": (body(battery_volts=12.0), "battery_empty"),
    "halt": (lambda robot: robot.ask("halt"), "halted"),
    "pause": (lambda robot: robot.ask("pause"), "paused"),
    "wheels not finite": (garble_odometry, "not_finite"),
    "stall": (body(is_jammed=True), "stall"),
    "slip": (body(grip=0.1), "slip"),
}
PORT_FAULTS = ("port lost", "port silent", "port noisy")
CASES = [("kobuki", name) for name in FAULTS] + [("create2", name) for name in (*PORT_FAULTS, "bumper", "cliff")]
CASES += [(base, name) for base in ("roboclaw", "arduino") for name in PORT_FAULTS]


def assert_stopped(robot, struck, bound):
    assert robot.moving_until - struck <= bound + 1e-9
    assert not any(robot.body.wheel_command)
    assert np.abs(robot.body.wheel_speeds).max() < 0.005


@pytest.mark.parametrize(("base", "fault"), CASES)
def test_the_wheels_stop(bench, base, fault):
    robot, (strike, name) = bench(base).set_off(), FAULTS[fault]
    struck = robot.body.now()
    assert min(robot.body.wheel_command) > 0.25
    strike(robot)
    tick = robot.run(3, lambda tick: tick.event)
    assert tick.event.name == name
    assert robot.run(0.8).state == ("holding" if fault in ("camera dark", "pause") else "fault")
    assert_stopped(robot, struck + PLUG_OUT * (fault == "port lost"), documented_bound(name))


@pytest.mark.parametrize("base", MODELS)
def test_a_stalled_loop(bench, base):
    robot = bench(base).set_off()
    struck = robot.body.now()
    robot.sim.wait(1.0)
    assert robot.run(0.3).event.name == "overrun"
    assert_stopped(robot, struck, documented_bound("overrun"))


@pytest.mark.parametrize("base", MODELS)
def test_sigterm(bench, base):
    robot, sent = bench(base), []

    def drive_then_terminate(frame):
        if robot.daemon.mailbox.status()["state"] == "idle":
            robot.ask("follow", [(2.5, 0)])
        if robot.body.pose.x > 0.2 and not sent:
            sent.append(robot.body.now())
            os.kill(os.getpid(), signal.SIGTERM)
        return frame

    robot.tamper = drive_then_terminate
    robot.daemon.run()
    robot.sim.wait(0.3)
    assert_stopped(robot, sent[0], documented_bound("shutdown"))


@pytest.mark.parametrize("base", MODELS)
def test_a_dead_driver_then_halt(bench, base):
    robot = bench(base).set_off()
    dead, robot.sim.driver = robot.sim.driver, None
    robot.sim.wait(0.5)
    assert any(robot.body.wheel_command) == (base != "roboclaw")
    halt(base, str(robot.emulator.port))
    halted = robot.body.now()
    robot.sim.wait(0.8)
    assert_stopped(robot, halted, documented_bound("halted"))
    dead.close()


def test_a_fault_latches_through_a_reconnection_and_a_reset_does_not_drive(bench):
    robot = bench().set_off()
    robot.emulator.unplug()
    robot.run(0.5)
    with pytest.raises(Refused, match="cannot reset yet"):
        robot.ask("reset")
    robot.emulator.plug()
    assert robot.run(1).state == "fault"
    with pytest.raises(Refused, match="latched"):
        robot.ask("follow", [(1, 0)])
    robot.ask("reset")
    stopped = robot.moving_until
    assert robot.run(0.5).state == "idle"
    assert robot.moving_until == stopped

    start = robot.body.pose
    robot.ask("follow", [(0.3, 0)])
    assert robot.run(5, lambda tick: not tick.is_driving).state == "arrived"
    assert (start.inverse() @ robot.body.pose).x == pytest.approx(0.3, abs=0.02)
