"""The files of systemd/, filled in for one robot and one installation."""

import re
import stat
from pathlib import Path

from hal.bases.models import MODELS
from hal.ros2.settings import RosSettings
from runtime.errors import InputError
from services.robot import ros2_files
from services.storage.files import atomic_path, check_writable

ROBOTS = {"sim": "sim", "turtlebot2": "kobuki", "locobot": "kobuki"} | {name: name for name in MODELS}
ROBOTS |= dict.fromkeys(ros2_files.ROBOTS, "ros2")
CAMERAS = ("realsense", "usb", "ros2", "sim")

_USB_CAMERA = """driver = "usb"  # both images side by side, the left one first
device = "/dev/video0"
calibration = "camchain.yaml"  # from trajservo calibrate stereo, Kalibr or ROS
rate_hz = 30"""
_LOCOBOT_HEAD = """
[head]
driver = "dynamixel"
port = "/dev/ttyDXL"
ids = [10, 11]  # pan, tilt; [8, 9] on a PyRobot LoCoBot. One on a Create 3 needs trajservo init ros2 for its base
gaze = true  # false holds it still, as teaching, repeating and docking need
# The joints' axes, from the left lens, with the head at zero. MEASURE THESE.
pan_axis_x = -0.05
pan_axis_y = -0.0175
tilt_axis_x = -0.025
tilt_axis_z = -0.04
"""
_SIM_ARM = """
[arm]  # for trajservo uvs; the simulator has arms of 2, 4 and 6 joints, on emulated servos
ids = [1, 2, 3, 4]
lower = [-1.0, -0.6, -0.6, -1.0]  # radians
upper = [1.0, 0.6, 0.6, 1.0]
"""
_WIRING = """
swap_sides = false  # true if motor 1 is the right wheel
invert_left = false  # true if a positive speed turns that wheel backward
invert_right = false"""


def shipped(name: str) -> str:
    # A wheel holds the folder inside this package, because another project owns the name systemd.
    package = Path(__file__).parents[1]
    folder = package / "systemd" if (package / "systemd").is_dir() else package.parent / "systemd"
    return (folder / name).read_text(encoding="utf-8")


def config_text(robot: str, camera: str | None) -> str:
    for kind, name, choices in (("robot", robot, ROBOTS), ("camera", camera or "sim", CAMERAS)):
        if name not in choices:
            raise InputError(f"there is no {kind} {name!r}: choose from {', '.join(choices)}")
    driver, text = ROBOTS[robot], shipped("robot.toml")
    if driver == "sim" and camera not in (None, "sim"):
        raise InputError("the simulated robot has only the simulated camera: leave out --camera")
    if driver == "ros2" and camera == "sim":
        raise InputError("a ROS base is not emulated: leave out --camera, or run trajservo init sim")
    is_simulated, base = "sim" in (driver, camera), f'driver = "{driver}"'
    if model := MODELS.get(driver):
        base += "  # with no port, its firmware is emulated" if is_simulated else f'\nport = "{model.port}"'
        if model.is_home_built:
            base += f"\nbaud = {model.baud}\n# These three are examples. MEASURE YOURS."
            base += "".join(
                f"\n{key} = {getattr(model, key)}" for key in ("wheel_radius", "track_width", "counts_per_turn")
            )
            base += _WIRING
    text = _with_table(text, "base", base)
    text += _LOCOBOT_HEAD.replace('port = "/dev/ttyDXL"\n', "" if is_simulated else 'port = "/dev/ttyDXL"\n') * (
        robot == "locobot"
    )
    if is_simulated:
        text = _with_table(_with_table(text, "camera", 'driver = "sim"'), "service", "realtime = false")
        return (
            text.replace(" MEASURE THESE.", "")
            + _SIM_ARM * (robot == "sim")
            + '\n[sim]\nworld = "office"  # or warehouse, corridor\nseed = 0\n'
        )
    text = _with_table(text, "camera", _USB_CAMERA) if camera == "usb" else text
    return ros2_files.ros_config(text, robot, camera) if "ros2" in (driver, camera) else text


def _with_table(text: str, name: str, body: str) -> str:
    return re.sub(rf"(?s)\[{name}\]\n.*?\n\n", lambda _: f"[{name}]\n{body}\n\n", text, count=1)


def closed_folder(path: Path) -> Path | None:
    """A folder that keeps other users from a file, or from what it links to."""
    folders = (*reversed(path.parents), *reversed(path.resolve().parents))
    return next((folder for folder in folders if folder.exists() and not folder.stat().st_mode & stat.S_IXOTH), None)


def install(
    root: Path, executable: Path, robot_files: dict[str, str | bytes], ros: RosSettings | None = None
) -> tuple[list[Path], list[Path]]:
    """Gives the files written, and those of the robot that were there already and are kept."""
    if not re.fullmatch(r"/[\w/.+@ -]+", str(executable)):
        raise InputError(f"systemd cannot run {str(executable)!r}: give --executable an absolute path of plain letters")
    command = f'"{executable}"' if " " in str(executable) else str(executable)
    unit = shipped("trajservo.service").replace("/usr/local/bin/trajservo", command)
    if ros:
        unit, robot_files = ros2_files.ros_unit(unit, ros), {**robot_files, **ros2_files.environment_file()}
    files: dict[Path, str | bytes] = {
        root / "etc/systemd/system/trajservo.service": unit,
        root / "etc/udev/rules.d/60-trajservo.rules": shipped("60-trajservo.rules"),
        root / "etc/sysusers.d/trajservo.conf": shipped("trajservo.sysusers"),
    }
    own = {root / "etc/trajservo" / name: text for name, text in robot_files.items()}
    kept = [path for path in own if path.exists()]
    files |= {path: text for path, text in own.items() if path not in kept}
    try:
        for path in files:
            check_writable(path)
    except InputError as error:
        raise InputError(f"cannot write under {root / 'etc'}: run this with sudo, or give --root") from error
    for path, text in files.items():
        with atomic_path(path) as temporary:
            temporary.write_bytes(text.encode() if isinstance(text, str) else text)
        path.chmod(0o644)
    return list(files), kept
