"""Real drivers against emulated firmware, over pseudo-terminals."""

import threading
import time

import numpy as np
import pytest

from hal.bases.expiring import ExpiringBase
from hal.bases.port import Port
from hal.bases.serial_base import latency_warning
from runtime.errors import DeviceError
from tests.hal.bases.wired import every_base


@every_base
@pytest.mark.parametrize(("v", "omega"), [(0.25, 0.002), (0.01, 0.03), (-0.2, 0.4), (0.0, -0.6)])
def test_coarse_steps_average_to_the_command_and_odometry_follows_through_wraps(wired, name, v, omega):
    robot = wired(name)
    robot.drive(v, omega, 1)
    start = robot.body.pose
    robot.drive(v, omega, 3)
    moved = start.inverse() @ robot.body.pose
    assert moved == pytest.approx(type(moved).arc(3 * v, 3 * omega), abs=0.004)
    odometry = robot.drive(0, 0, 1)[-1].odometry
    assert (odometry.x, odometry.y, odometry.yaw) == pytest.approx(robot.body.pose, abs=0.01)


@pytest.mark.parametrize("name", ["roboclaw", "arduino"])
def test_any_wiring(wired, name):
    robot = wired(name, swap_sides=True, invert_left=True)
    odometry = robot.drive(0.2, 0.5, 1.5)[-1].odometry
    assert min(robot.body.pose) > 0.05
    assert (odometry.x, odometry.y, odometry.yaw) == pytest.approx(robot.body.pose, abs=0.03)


def test_a_kobuki_takes_its_heading_from_the_gyro(wired):
    robot = wired("kobuki", body={"wheel_mismatch": 0.04})
    yaw = robot.drive(0.3, 0, 5)[-1].odometry.yaw
    assert abs(robot.body.pose.yaw) > 0.05
    assert yaw == pytest.approx(robot.body.pose.yaw, abs=0.005)


@every_base
def test_a_command_expires_although_the_resending_goes_on(wired, name):
    robot = wired(name)
    robot.drive(0.3, 0, 1)
    robot.body.advance_to(robot.body.now() + 0.15)
    assert any(robot.body.wheel_command)
    robot.body.advance_to(robot.body.now() + 0.1)
    assert not any(robot.body.wheel_command)


@every_base
def test_corrupt_and_lost_bytes_leave_no_jump_in_the_odometry(wired, name):
    robot, random = wired(name), np.random.default_rng(0)
    robot.emulator.cable = lambda sent: bytes(
        int(random.integers(48, 58)) if random.random() < 0.003 else byte for byte in sent if random.random() > 0.003
    )
    readings = robot.drive(0.3, 0, 10)
    assert np.abs(np.diff([reading.odometry.x for reading in readings])).max() < 0.13
    assert robot.drive(0, 0, 1)[-1].odometry.x == pytest.approx(robot.body.pose.x, abs=0.01)


@pytest.mark.parametrize("name", ["kobuki", "create2"])
def test_bursts_leave_the_speed_right(wired, name):
    robot, held = wired(name), bytearray()

    def in_bursts(sent):
        held.extend(sent)
        if round(robot.body.now() * 200) % 16:
            return b""
        burst, held[:] = bytes(held), b""
        return burst

    robot.drive(0.3, 0, 1)
    robot.emulator.cable = in_bursts
    t, x = np.unique([(r.odometry.t, r.odometry.x) for r in robot.drive(0.3, 0, 3)], axis=0).T
    assert np.diff(x) / np.diff(t) == pytest.approx(0.3, rel=0.1)


def test_a_touch_between_two_reads_is_not_lost(wired):
    robot = wired("kobuki")
    for is_pressed in (True, False):
        robot.body.bumper = is_pressed
        robot.body.advance_to(robot.body.now() + 0.04)
    assert [robot.base.read().bumper, robot.base.read().bumper] == [True, False]


@pytest.mark.parametrize("mode_error", [0, 1])
def test_a_create_in_passive_mode_is_reported_whatever_number_it_gives(wired, mode_error):
    robot = wired("create2", {"mode_error": mode_error})
    assert not any(reading.error for reading in robot.drive(0.2, 0, 0.5))
    robot.emulator.board.mode = 1
    assert "Passive" in robot.drive(0.2, 0, 1.5)[-1].error
    assert robot.emulator.board.mode == 1
    robot.emulator.board.mode_error = 3
    assert robot.drive(0, 0, 0.1)[-1] is not None


def test_a_roboclaw_without_a_timeout_is_not_driven(wired):
    robot = wired("roboclaw", {"knows_timeout": False})
    assert "timeout" in robot.drive(0.3, 0, 1)[-1].error
    assert robot.body.pose.x == 0


def test_a_roboclaw_reports_its_emergency_stop(wired):
    assert "emergency stop" in wired("roboclaw", {"status": 1}).base.read().error


@every_base
def test_closing_stops_the_wheels(wired, name):
    robot = wired(name)
    robot.drive(0.3, 0, 1)
    robot.base.close()
    robot.body.advance_to(robot.body.now() + 0.01)
    assert not any(robot.body.wheel_command)


def test_ports_that_are_missing_or_taken(wired, tmp_path):
    with pytest.raises(DeviceError, match="does not exist"):
        Port(str(tmp_path / "ttyUSB0"), 115200)
    with pytest.raises(DeviceError, match="in use"):
        Port(str(wired("kobuki").emulator.port), 115200)


def test_a_slow_latency_timer_is_named(tmp_path):
    timer = tmp_path / "bus/usb-serial/devices/ttyUSB3/latency_timer"
    timer.parent.mkdir(parents=True)
    for value, is_warned in (("16\n", True), ("1\n", False)):
        timer.write_text(value)
        assert ("latency timer of 16 ms" in latency_warning(str(tmp_path / "ttyUSB3"), tmp_path)) == is_warned


def test_a_users_own_base_gets_expiry_too():
    class Own:
        def command(self, v, omega):
            if sent and sent[-1] and not v:
                stopped.set()
            sent.append(v)

        def close(self):
            sent.append("closed")

    sent, stopped = [], threading.Event()
    base = ExpiringBase(Own(), 0.05)
    time.sleep(0.01)
    base.command(0.3, 0)
    assert stopped.wait(10)
    base.close()
    assert (sent[0], sent[-2:]) == (0, [0, "closed"])
