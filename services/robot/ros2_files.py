"""robot.toml and the systemd unit, for a robot that is reached through ROS 2."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hal.ros2.settings import RosSettings
from runtime.errors import InputError
from services.config.robot import load_config

ENVIRONMENT_FILE = "ros2.env"


class _Preset(NamedTuple):
    topics: str
    images: str
    values: dict[str, float]  # in place of the sample's


_REALSENSE = """# From realsense-ros, with enable_infra1 and enable_infra2 on, and the emitter off.
left = "camera/camera/infra1/image_rect_raw"
right = "camera/camera/infra2/image_rect_raw"
"""
_OAK = """# The OAK-D publishes these only with stereo.i_publish_synced_rect_pair on, and never on the dock.
left = "oakd/left/image_rect"
right = "oakd/right/image_rect"
"""
_ANY_CAMERA = """# Any stereo pair, raw or rectified, with its camera_info beside it. See: ros2 topic list
left = "left/image_rect"
right = "right/image_rect"
"""
_OWN_GYRO = 'imu = ""  # its odometry has the gyro in it already\nbattery = "battery_state"\n'
ROBOTS = {
    "turtlebot3": _Preset(  # within the Burger's 0.22 m/s and the Waffle's 1.82 rad/s, and as wide as the Waffle
        _OWN_GYRO + 'bumper = ""\n',
        _REALSENSE,
        {"cruise_speed": 0.15, "max_speed": 0.22, "robot_radius": 0.22, "robot_height": 0.3, "x": 0.05, "z": 0.2},
    ),
    "turtlebot4": _Preset(  # a Create 3's default safety setting allows 0.306 m/s
        _OWN_GYRO + 'bumper = "hazard_detection"  # also cliffs and dropped wheels\n',
        _OAK,
        {"cruise_speed": 0.22, "max_speed": 0.3, "robot_radius": 0.18, "robot_height": 0.36}
        | {"x": -0.06, "y": 0.0375, "z": 0.24},
    ),
    "ros2": _Preset(
        '# Each of these three is used if something publishes it. "" turns it off.\n'
        'imu = "imu"\nbattery = "battery_state"\nbumper = "hazard_detection"\n',
        _ANY_CAMERA,
        {"cruise_speed": 0.2, "max_speed": 0.3},
    ),
}
_CAMERA = '[camera]\ndriver = "ros2"  # its topics are in [ros2]\nrate_hz = 30\n\n'
_SILENCE = "[safety]\nmax_base_silence = 0.3  # odometry at 20 Hz may lose a message or two\n"
_PASSED_ON = re.compile(
    r"RMW_\w+|FAST(RTPS|DDS)_\w+|CYCLONEDDS_URI|ZENOH_\w+|ROS_(DOMAIN_ID|LOCALHOST_ONLY|STATIC_PEERS|SECURITY_\w+"
    r"|AUTOMATIC_DISCOVERY_RANGE|DISCOVERY_SERVER|SUPER_CLIENT)"
)


def ros_config(text: str, robot: str, camera: str | None) -> str:
    """From another robot's robot.toml."""
    preset = ROBOTS.get(robot)
    table = '\n[ros2]\nnamespace = ""  # of each topic without a leading slash\n'
    if (domain := os.environ.get("ROS_DOMAIN_ID", "")).isdecimal():
        table += f"domain_id = {int(domain)}\n"
    script = _setup_script()
    table += f'{"" if script else "# "}setup = "{script or "/opt/ros/jazzy/setup.bash"}"  # for the systemd unit\n'
    if preset:
        table += 'cmd_vel = "cmd_vel"  # as Twist or TwistStamped, whichever the robot takes\nodom = "odom"\n'
        table += preset.topics
        text = re.sub(
            r"(?s)\[base\]\n.*?\n\n", '[base]\ndriver = "ros2"  # its topics are in [ros2]\n\n', text, count=1
        )
        text = text.replace("[safety]\n", _SILENCE)
        for key, value in preset.values.items():
            text = re.sub(rf"(?m)^{key} = \S+", f"{key} = {value}", text, count=1)
    if camera in (None, "ros2"):
        table += preset.images if preset else _ANY_CAMERA
        text = re.sub(r"(?s)\[camera\]\n.*?\n\n", _CAMERA, text, count=1)
    return text + table


def _setup_script() -> Path | None:
    """That of the outermost workspace in this shell, or the only ROS that is installed."""
    workspaces = ":".join(os.environ.get(f"{tool}_PREFIX_PATH", "") for tool in ("COLCON", "AMENT")).split(":")
    installed = list(Path("/opt/ros").glob("*/setup.bash"))
    scripts = [Path("/etc/turtlebot4/setup.bash"), *(Path(folder, "setup.bash") for folder in workspaces if folder)]
    return next((path for path in scripts + installed * (len(installed) == 1) if os.access(path, os.R_OK)), None)


def ros_settings(root: Path, config: Path | None) -> RosSettings | None:
    """Of the robot.toml that the unit will run, if that uses ROS. One that is installed already is kept."""
    installed = root / "etc/trajservo/robot.toml"
    for path in filter(None, (installed, config)):
        with suppress(InputError):
            return robot.ros2 if (robot := load_config(path)).uses_ros else None
    return None


def environment_file() -> dict[str, str]:
    passed = {name: value for name, value in sorted(os.environ.items()) if _PASSED_ON.fullmatch(name)}
    # Fast DDS finds a publisher of another user, and then waits in vain for it on shared memory.
    passed.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
    quoted = {name: re.sub(r'(["\\`$])', r"\\\1", value) for name, value in passed.items()}
    heading = "# What the service's ROS 2 needs besides its setup script, such as RMW_IMPLEMENTATION.\n"
    return {ENVIRONMENT_FILE: heading + "".join(f'{name}="{value}"\n' for name, value in quoted.items())}


def ros_unit(unit: str, settings: RosSettings) -> str:
    """From the serial robots' unit, with its executable filled in."""
    if not (script := settings.setup or _setup_script()):
        raise InputError('the unit must find ROS 2: set ros2.setup, such as "/opt/ros/jazzy/setup.bash"')
    if not re.fullmatch(r"/[\w/.+@ -]+", str(script := script.absolute())):
        raise InputError(f"systemd cannot source {str(script)!r}: set ros2.setup to an absolute path of plain letters")
    # With exec, the service is still the process that systemd watches.
    unit = re.sub(r"(?m)^(ExecStart=|ExecStopPost=-)(.*)$", rf"""\1/bin/bash -c 'source "{script}"; exec \2'""", unit)
    unit = re.sub(r"(?m)^RestrictAddressFamilies=.*", r"\g<0> AF_INET AF_INET6", unit)
    unit = re.sub(r"(?m)^TimeoutStopSec=.*", "# The halt has to find the base on the network.\nTimeoutStopSec=15", unit)
    unit = re.sub(r"(?m)^Environment=.*", rf"\g<0>\nEnvironmentFile=-/etc/trajservo/{ENVIRONMENT_FILE}", unit, count=1)
    network = "# DDS uses only the interfaces that are up at its start.\n"
    network += "Wants=network-online.target\nAfter=network-online.target\n"
    return unit.replace("\n\n[Service]", f"\n{network}\n[Service]", 1)
