"""`run`, and the commands that set a robot up for it."""

import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from runtime.errors import InputError, Refused
from services.cli.output import ConfigOption, JsonFlag, log_to_stderr, print_json, progress_bar, warn
from services.client import Client
from services.config.files import MAX_CONFIG_BYTES, find_config


def run(config: ConfigOption = None) -> None:
    """Run the service: open the devices, and wait for routes on the control socket.

    Example: trajservo run --config robot.toml
    """
    from services.config.robot import load_config
    from services.daemon.daemon import Daemon

    log_to_stderr()
    with closing(Daemon(load_config(find_config(config)))) as daemon:
        daemon.run()


def init(
    robot: Annotated[
        str, typer.Argument(help="sim, kobuki, turtlebot2, 3 or 4, locobot, create2, roboclaw, arduino or ros2.")
    ],
    camera: Annotated[
        str | None, typer.Option(help="realsense, usb, ros2, or sim to emulate the base as well.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("robot.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented robot.toml.

    Example: trajservo init kobuki
    """
    from services.robot.install import config_text
    from services.storage.files import write_text

    text = config_text(robot.lower(), camera and camera.lower())
    if out.exists() and not force:
        raise InputError(f"{out} exists: edit it, or give --force or --out")
    write_text(out, text)
    print(f"Wrote {out}.{' Fill in what it says to measure.' * ('MEASURE' in text)} Next: trajservo doctor")


def refuse_if_serving(socket: Path) -> None:
    with suppress(ConnectionError), Client(socket):
        raise Refused("the service is running and holds the devices: stop it first, or see trajservo status")


def doctor(config: ConfigOption = None, as_json: JsonFlag = False) -> None:
    """Check camera, base, calibration and this computer, and say how to mend each. The robot does not move.

    Example: trajservo doctor --config robot.toml
    """
    from services.config.robot import load_config
    from services.robot.doctor import examine

    robot, checks = load_config(find_config(config)), []
    refuse_if_serving(robot.service.socket)
    log_to_stderr()
    with progress_bar("Checking") as progress:
        for check in examine(robot):
            checks.append(check)
            progress(len(checks) / 7)
    is_fit = all(check.result != "fail" for check in checks)
    if as_json:
        print_json({"ok": is_fit, "checks": [check._asdict() for check in checks]})
    else:
        print("\n".join(f"{check.result:<5} {check.name:<12} {check.detail}" for check in checks))
    raise typer.Exit(0 if is_fit else 1)


def compile_ahead() -> None:
    """Compile the kernels now, and not at the first start. install-service does this for the service's user.

    Example: trajservo compile
    """
    from services.robot.compiling import compile_kernels

    with progress_bar("Compiling") as progress:
        count = compile_kernels(progress)
    print(f"Compiled {count} kernels." if count else "Everything is compiled already.")


def install_service(
    config: Annotated[Path | None, typer.Option(help="Copied to /etc/trajservo, unless one is there.")] = None,
    root: Annotated[Path, typer.Option(help="Write under this folder and run nothing, for packagers.")] = Path("/"),
    executable: Annotated[Path | None, typer.Option(help="The trajservo command, if not this one.")] = None,
) -> None:
    """Install the systemd unit, its user and the udev rules, and compile ahead.

    Example: sudo trajservo install-service --config robot.toml
    """
    from runtime.core.text import read_text
    from services.robot.belongings import belongings, check_installed
    from services.robot.install import closed_folder, install, shipped
    from services.robot.ros2_files import ros_settings

    config = config or next(Path().glob("robot.toml"), None)
    files: dict[str, str | bytes] = {
        "robot.toml": read_text(config, MAX_CONFIG_BYTES) if config else shipped("robot.toml")
    }
    files |= belongings(config) if config else {}
    executable = executable or Path(sys.executable).with_name("trajservo")
    written, kept = install(root, executable, files, ros_settings(root, config))
    print("\n".join([f"wrote {path}" for path in written] + [f"kept  {path}" for path in kept]))
    read = check_installed(root / "etc/trajservo/robot.toml")
    if root != Path("/"):
        return
    for closed in filter(None, map(closed_folder, read)):
        warn(f"the user trajservo cannot enter {closed}: put the files that robot.toml names beside it")
    if folder := closed_folder(executable):
        warn(f"the user trajservo cannot enter {folder}: install into /opt/trajservo, and run this again")
    elif folder := closed_folder(executable.with_name("python3")):
        warn(f"the user trajservo cannot reach the Python in {folder}: make the venv again with /usr/bin/python3")
    for command in ("systemd-sysusers", "systemctl daemon-reload", "udevadm control --reload", "udevadm trigger"):
        if subprocess.run(command.split(), check=False).returncode:
            raise OSError(f"{command} failed: run it by hand")
    cache = "/var/cache/trajservo"
    prepare = ["install", "-d", "-o", "trajservo", "-g", "trajservo", cache]
    as_service = ["runuser", "-u", "trajservo", "--", "env", "-C", "/", f"NUMBA_CACHE_DIR={cache}", f"HOME={cache}"]
    if any(
        subprocess.run(step, check=False).returncode for step in (prepare, [*as_service, str(executable), "compile"])
    ):
        warn("compiling ahead failed, so the service's first start will take a minute or more")
    print("Next: sudo usermod -aG trajservo $USER, log in again, and: sudo systemctl enable --now trajservo")
