import struct
import time
from contextlib import closing

import numpy as np
import pytest

from hal.joints import dynamixel
from hal.joints.settings import ChainSettings
from hal.sim.chain import SimChain
from hal.sim.firmware.dynamixel import DynamixelBus, packet
from hal.sim.joints import SimJoints
from runtime.errors import DeviceError
from services.config.robot import load_config
from services.logs.reader import Log
from services.logs.replay import replay
from services.robot.doctor import examine
from services.robot.install import config_text

hexed = bytes.fromhex


def test_the_worked_frames():
    joints = SimJoints((0.0, 0.0), lambda: 0.0, 1.0)
    assert packet(10, hexed("03 74 00 00 08 00 00")) == hexed("FF FF FD 00 0A 09 00 03 74 00 00 08 00 00 D7 A9")
    with closing(DynamixelBus(joints, ChainSettings())) as bus:
        position = bus.exchange(b"\xff\x01" + hexed("FF FF FD 00 0B 07 00 02 84 00 04 00 21 B5"))
        assert position == hexed("FF FF FD 00 0B 08 00 55 00 00 08 00 00 DC 07")
        bus.exchange(hexed("FF FF FD 00 0A 06 00 03 40 00 01 68 ED") + packet(11, hexed("03 40 00 01")))
        bus.exchange(hexed("FF FF FD 00 FE 11 00 83 74 00 04 00 0A 00 08 00 00 0B E4 08 00 00 68 3F"))
    assert joints.goal == pytest.approx([0, 228 * dynamixel.STEP])


class Head(SimChain):
    def __init__(self, start=(0.5, -0.3), table=()):
        self.t = 0.0
        super().__init__(ChainSettings(inverted=(11,), max_speed=1.0), start, lambda: self.t)
        for memory in self.bus.tables.values():
            for address, value in dict(table).items():
                struct.pack_into("<B" if address < 48 or 64 <= address < 100 else "<i", memory, address, value)

    def run(self, seconds):
        """Gives the highest speed."""
        angles = [self.joints.angles]
        for _ in range(round(seconds / 0.005)):
            self.t += 0.005
            self.step()
            angles.append(self.joints.angles)
        return np.abs(np.diff(angles, axis=0)).max() / 0.005


LEFT_BY_OTHERS = {
    "the factory": {},
    "profiles in milliseconds": {dynamixel.DRIVE_MODE: dynamixel.TIME_BASED},
    "a tripped bus watchdog": {dynamixel.BUS_WATCHDOG: 0xFF},
    "no replies": {dynamixel.REPLY_LEVEL: 0},
}


@pytest.mark.parametrize("table", LEFT_BY_OTHERS.values(), ids=LEFT_BY_OTHERS)
def test_nothing_jumps_at_the_start_and_the_speed_is_limited(table):
    with closing(Head(table=table)) as head:
        joints = head.open()
        assert head.joints.goal == pytest.approx([0.5, -0.3], abs=0.001)
        joints.command((-0.2, 0.4))
        assert 0.9 < head.run(1.5) <= 1.0
        assert joints.read().at(head.t) == pytest.approx((-0.2, 0.4), abs=0.004)


@pytest.mark.parametrize("mode", [0, dynamixel.TIME_BASED])
def test_goals_are_clamped_to_the_servos_limits_even_if_it_rests_outside_them(mode):
    table = {dynamixel.MAX_POSITION: 3072, dynamixel.MIN_POSITION: 1024, dynamixel.DRIVE_MODE: mode}
    with closing(Head((1.8, 1.4), table)) as head:
        joints = head.open()
        joints.command((2.0, 2.0))
        assert head.run(0.7) <= 1.0
        assert head.joints.angles == pytest.approx([np.pi / 2, np.pi / 2], abs=0.004)


def test_after_a_power_cut_servos_say_so_hold_where_they_fell_and_obey_again():
    with closing(Head()) as head:
        joints = head.open()
        joints.command((0.5, -0.3))
        head.bus.cut_power_briefly()
        head.joints.goal[1] = -0.6  # it sags
        head.run(0.3)
        assert "lost power" in joints.read().error
        assert [memory[dynamixel.TORQUE] for memory in head.bus.tables.values()] == [1, 1]
        head.run(1.5)
        assert head.joints.angles[1] < -0.5
        assert joints.read().error == ""
        joints.command((0.0, 0.0))
        assert head.run(1) <= 1.0
        assert head.joints.angles == pytest.approx([0, 0], abs=0.004)


def test_a_servo_that_switches_itself_on_after_a_power_cut_is_not_at_full_speed():
    with closing(Head(table={dynamixel.DRIVE_MODE: dynamixel.TORQUE_ON_BY_GOAL})) as head:
        joints = head.open()
        head.bus.cut_power_briefly()
        joints.command((0.0, 0.0))
        assert 0.9 < head.run(0.3) <= 1.0


def test_a_late_reply_is_not_taken_for_a_later_one():
    with closing(SimChain(ChainSettings(), (0.5, -0.3), lambda: 0.0)) as chain:
        joints, answer = chain.open(), chain.bus.exchange
        chain.bus.exchange = lambda received: time.sleep(0.1) or answer(received)
        joints.cycle()
        chain.bus.exchange = answer
        time.sleep(0.4)
        chain.joints.angles[0] = 0.2
        for _ in range(60):
            joints.cycle()
        assert joints.read().error == ""
        assert joints.read().rows[-1][1] == pytest.approx(0.2, abs=0.002)


def test_a_missing_servo_or_port_is_named(tmp_path):
    with closing(SimChain(ChainSettings(), (0, 0), lambda: 0.0)) as chain, pytest.raises(DeviceError, match="servo 12"):
        dynamixel.Dynamixels(ChainSettings(port=chain.bus.port, ids=(10, 12)))
    with pytest.raises(DeviceError, match="does not open"):
        dynamixel.Dynamixels(ChainSettings(port=str(tmp_path / "none")))


@pytest.mark.parametrize(
    ("strike", "name"),
    [
        (lambda bus: setattr(bus, "is_powered", False), "silent_joints"),
        (lambda bus: bus.close(), "joints_lost"),
        (lambda bus: bus.cut_power_briefly(), "joints_lost"),
        (lambda bus: bus.tables[11].__setitem__(dynamixel.HARDWARE_ERROR, 0x20), "joints_lost"),
    ],
)
def test_a_failing_head_stops_the_base_and_its_log_replays(bench, short_path, strike, name):
    robot = bench("sim", head={}, log={"folder": short_path, "images": True}).set_off(seconds=0.4)
    strike(robot.sim.head.bus)
    assert robot.run(0.6, lambda tick: tick.event).event.name == name
    assert not any(robot.body.wheel_command)
    robot.daemon.close()
    log = Log(robot.daemon.robot.recorder.newest)
    assert replay(log, log.setup).summary()["identical"]


def test_doctor_knows_the_locobot_head(tmp_path):
    (tmp_path / "robot.toml").write_text(config_text("locobot", "sim") + "speed = 100\n")
    assert ("head", "ok") in [check[:2] for check in examine(load_config(tmp_path / "robot.toml"))]
