"""init, install-service, and what is said where there is no ROS."""

import configparser
import importlib.util
import shlex
import subprocess

import pytest

from runtime import InputError
from services.config.robot import load_config
from services.robot.install import config_text, install, shipped
from services.robot.ros2_files import ros_settings


def written(folder, robot, camera=None):
    (folder / "robot.toml").write_text(config_text(robot, camera))
    return folder / "robot.toml"


@pytest.mark.parametrize(("robot", "top_speed"), [("turtlebot3", 0.22), ("turtlebot4", 0.306), ("ros2", 0.306)])
def test_init_writes_topics_and_limits(tmp_path, monkeypatch, robot, top_speed):
    monkeypatch.setenv("ROS_DOMAIN_ID", "30")
    config = load_config(written(tmp_path, robot))
    assert (config.base.driver, config.camera.driver, config.ros2.domain_id) == ("ros2", "ros2", 30)
    assert config.control.limits.cruise_speed < config.control.limits.max_speed <= top_speed
    assert ("oakd" in config.ros2.left) == (robot == "turtlebot4")


def test_either_device_may_be_direct(tmp_path):
    for robot, camera, drivers in (
        ("turtlebot3", "realsense", ("ros2", "realsense")),
        ("kobuki", "ros2", ("kobuki", "ros2")),
    ):
        config = load_config(written(tmp_path, robot, camera))
        assert (config.base.driver, config.camera.driver) == drivers


@pytest.mark.parametrize("text", ['camera.driver = "sim"', "ros2.use_sim_time = true"])
def test_a_simulator_and_a_real_device_do_not_mix(tmp_path, text):
    (tmp_path / "robot.toml").write_text(f'base.driver = "ros2"\n{text}')
    with pytest.raises(InputError, match="simulat"):
        load_config(tmp_path / "robot.toml")


def test_the_unit_finds_ros_and_may_use_the_network_only_for_a_ros_robot(tmp_path, monkeypatch):
    (workspace := tmp_path / "my ws").mkdir()
    (workspace / "setup.bash").write_text("export FOUND=yes\n")
    (executable := workspace / "trajservo").write_text('#!/bin/sh\necho $FOUND $$ "$1"\n')
    executable.chmod(0o755)
    monkeypatch.setenv("COLCON_PREFIX_PATH", str(workspace))
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_cyclonedds_cpp")
    units = {}
    for robot in ("turtlebot4", "kobuki"):
        install(root := tmp_path / robot, executable, {}, ros_settings(root, written(tmp_path, robot)))
        units[robot] = root / "etc/systemd/system/trajservo.service"
    assert units["kobuki"].read_text() == shipped("trajservo.service").replace(
        "/usr/local/bin/trajservo", f'"{executable}"'
    )
    assert 'RMW_IMPLEMENTATION="rmw_cyclonedds_cpp"' in (tmp_path / "turtlebot4/etc/trajservo/ros2.env").read_text()

    (unit := configparser.ConfigParser(interpolation=None, strict=False)).read(units["turtlebot4"])
    assert {"AF_INET", "AF_INET6"} < set(unit["Service"]["RestrictAddressFamilies"].split())
    assert not any(key in unit["Service"] for key in ("PrivateNetwork", "IPAddressDeny"))
    for key, command in (("ExecStart", "run"), ("ExecStopPost", "halt")):
        process = subprocess.Popen(shlex.split(unit["Service"][key].lstrip("-")), stdout=subprocess.PIPE, text=True)
        assert process.communicate()[0] == f"yes {process.pid} {command}\n"
    verdict = subprocess.run(["systemd-analyze", "verify", units["turtlebot4"]], capture_output=True, text=True)
    assert (verdict.returncode, "trajservo.service" in verdict.stderr) == (0, False)


@pytest.mark.skipif(importlib.util.find_spec("rclpy") is not None, reason="ROS is installed")
@pytest.mark.parametrize(("command", "code"), [("ros2", 2), ("run", 2), ("halt", 2), ("doctor", 1)])
def test_without_ros_each_feature_says_so_in_one_line(trajservo, tmp_path, monkeypatch, command, code):
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    written(tmp_path, "turtlebot4")
    done = trajservo(command, "--config", "robot.toml")
    (line,) = done.stdout.splitlines()[-1:] if command == "doctor" else done.stderr.splitlines()
    assert done.returncode == code
    assert "ROS 2 is missing" in line
    assert "source /opt/ros" in line
