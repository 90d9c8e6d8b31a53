"""What real bases do while they boot, after a power cut, and when they are parked."""

import math

import numpy as np
import pytest

from hal.bases.codecs import roboclaw
from hal.bases.port import Port, halt
from tests.hal.bases.wired import PERFECT, every_base

PASSIVE, SAFE = 1, 2


@pytest.fixture
def quick_sleep(monkeypatch):
    """A Create's minutes become seconds."""
    monkeypatch.setattr("hal.sim.firmware.create2._SLEEP_TIME", 10.0)
    monkeypatch.setattr("hal.bases.create2._WAKE_PERIOD", 2.0)


def park(robot, seconds):
    robot.base.command(0, 0)
    robot.body.advance_to(robot.body.now() + seconds)
    return robot.base.read()


def is_fresh(robot):
    return (reading := robot.base.read()) is not None and robot.body.now() - reading.odometry.t < 0.1


def test_an_arduino_is_left_in_silence_until_its_bootloader_is_done(wired):
    robot = wired("arduino")
    assert is_fresh(robot)
    robot.drive(0.2, 0, 1)
    assert robot.body.pose.x > 0.15


def test_halt_stops_an_arduino_that_opening_does_not_restart(wired):
    robot = wired("arduino", {"restarts_on_opening": False})
    robot.drive(0.3, 0, 0.5)
    robot.body.after_step.remove(robot.base.pump)
    halt("arduino", str(robot.emulator.port))
    assert any(robot.body.wheel_command)
    robot.body.advance_to(robot.body.now() + 0.01)
    assert not any(robot.body.wheel_command)


@every_base
def test_after_a_power_cut_a_base_comes_back_where_it_was(wired, name):
    robot, off_time = wired(name), 1.5
    robot.drive(0.1, 0.2, 1)
    before = park(robot, 1).odometry
    robot.emulator.board.restart(off_time)
    after = park(robot, off_time + 4).odometry
    assert is_fresh(robot)
    assert (after.x, after.y, after.yaw) == pytest.approx((before.x, before.y, before.yaw), abs=0.002)
    assert not robot.drive(0.2, 0, 0.5)[-1].error
    assert min(robot.body.wheel_command) > 0.15


def test_a_kobuki_whose_new_clock_seems_to_go_on_from_the_old_is_not_taken_for_late(wired):
    robot = wired("kobuki", {"clock_offset_ms": 2**16 - 4500})  # by now 2.3 s short of wrapping to zero
    robot.emulator.board.restart(3.0)
    park(robot, 3.5)
    assert is_fresh(robot)


def test_a_roboclaw_gets_its_timeout_again_after_a_power_cut(wired):
    robot = wired("roboclaw")
    robot.emulator.board.restart(0.1)
    robot.drive(0.3, 0, 1)
    robot.body.after_step.remove(robot.base.pump)
    assert any(robot.body.wheel_command)
    robot.body.advance_to(robot.body.now() + 0.25)
    assert not any(robot.body.wheel_command)


def test_every_error_bit_of_a_roboclaw_is_reported(wired):
    assert all(roboclaw.errors(1 << bit) for bit in range(16))
    assert "main battery too low" in wired("roboclaw", {"status": 0x4000}).base.read().error
    assert "main battery too high" in wired("roboclaw", {"status": 0x8000}).base.read().error


@pytest.mark.parametrize(
    ("status", "cause"), [(0x4, "emergency stop"), (0x10, "overheating"), (0x200, "driver fault"), (0x801, None)]
)
def test_the_status_of_old_roboclaw_firmware(status, cause):
    data = status.to_bytes(2, "big")
    (status,) = roboclaw.reply(0x80, roboclaw.STATUS, data + roboclaw.checksum(b"\x80\x5a" + data))
    assert [cause in error for error in roboclaw.errors(status)] == ([True] if cause else [])


def test_a_roboclaws_warnings_are_logged_once_and_stop_nothing(wired, caplog):
    assert wired("roboclaw", {"status": 0x3008_0000}).base.read().error == ""
    assert caplog.messages == ["the RoboClaw warns: main battery low", "the RoboClaw warns: status bit 0x10000000"]


def test_a_roboclaw_with_no_gains_is_not_ready(wired):
    assert "Motion Studio" in wired("roboclaw", {"speed_loop": [0, 0, 0, 0]}).base.read().error


@pytest.mark.parametrize("name", ["roboclaw", "arduino"])
@pytest.mark.parametrize("dead_time", [0.0, 0.3])
def test_sharp_reversals_and_a_push_are_no_runaway(wired, name, dead_time):
    robot, random = wired(name, body={"dead_time": dead_time}), np.random.default_rng(0)
    for v, omega, seconds in random.uniform([-0.7, -1.5, 0.1], [0.7, 1.5, 1.5], (12, 3)):
        assert not any(reading.error for reading in robot.drive(v, omega, seconds))
    park(robot, 2)
    for _ in range(20):
        robot.body.wheel_travel[0] -= 0.01
        assert not park(robot, 0.03).error


def test_a_create_is_in_safe_mode_only_around_driving(wired):
    robot = wired("create2")
    board = robot.emulator.board
    assert (board.mode, robot.base.read().error) == (PASSIVE, "")
    robot.drive(0.2, 0, 0.06)
    assert board.mode == SAFE
    assert any(robot.body.wheel_command)
    assert (park(robot, 6).error, board.mode) == ("", PASSIVE)


@pytest.mark.parametrize("charger", ["is_docked", "is_plugged_in"])
@pytest.mark.usefixtures("quick_sleep")
def test_a_create_on_a_charger_charges_and_does_not_drive(wired, charger):
    robot = wired("create2")
    robot.drive(0.1, 0, 0.3)
    setattr(robot.emulator.board, charger, True)
    assert "charger" in robot.drive(0.1, 0, 0.1)[-1].error
    for _ in range(100):
        assert robot.emulator.board.is_charging
        assert not any(robot.body.wheel_command)
        park(robot, 0.03)
    setattr(robot.emulator.board, charger, False)
    assert park(robot, 0.1).error == ""


@pytest.mark.parametrize(
    ("has_brc", "is_docked", "volts", "sleeps"),
    [(False, False, 15, False), (True, True, 15, False), (True, False, 12.8, True)],
)
@pytest.mark.usefixtures("quick_sleep")
def test_a_parked_create_is_kept_awake_until_it_is_flat(wired, monkeypatch, has_brc, is_docked, volts, sleeps):
    robot = wired("create2", {"is_docked": is_docked})
    board, robot.body.battery_volts = robot.emulator.board, volts
    monkeypatch.setattr(Port, "set_rts", lambda _, is_set: has_brc and is_set and board.pulse_brc())
    park(robot, 11)
    assert (board.is_asleep, is_fresh(robot)) == (sleeps, not sleeps)


def test_halt_leaves_a_create_able_to_sleep_and_charge(wired):
    robot = wired("create2")
    robot.drive(0.2, 0, 0.3)
    robot.body.after_step.remove(robot.base.pump)
    halt("create2", str(robot.emulator.port))
    robot.body.advance_to(robot.body.now() + 0.01)
    assert robot.emulator.board.mode == PASSIVE


@pytest.mark.parametrize(("v", "omega"), [(0, 0.1), (0, -0.05), (-0.01, 0), (-0.02, 0.1)])
def test_a_creates_odometry_is_right_at_speeds_under_one_step(wired, v, omega):
    robot = wired("create2")
    robot.drive(v, omega, 5)
    odometry = park(robot, 1).odometry
    assert (robot.body.pose.yaw, math.hypot(*robot.body.pose[:2])) == pytest.approx((5 * omega, 5 * -v), abs=0.02)
    assert (odometry.x, odometry.y, odometry.yaw) == pytest.approx(robot.body.pose, abs=0.005)


@pytest.mark.parametrize(("dead_time", "lag"), [(0.0, 0.04), (0.08, 0.08), (0.3, 0.12)])
def test_a_creates_odometry_is_right_through_reversals(wired, dead_time, lag):
    robot = wired("create2", body=PERFECT | {"dead_time": dead_time, "lag": lag})
    for step in range(350):
        robot.drive(0.1 * math.sin(step / 20), 0.8 * math.sin(step / 13), 0.03)
    assert park(robot, 1.5).wheel_travel == pytest.approx(robot.body.wheel_travel, abs=0.005)
