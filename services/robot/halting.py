"""Stop the wheels, with a service or without. Only the [base] table has to be sound."""

import fcntl
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from hal.bases.models import MODELS, ROBOCLAW_ADDRESS
from hal.bases.port import halt
from hal.plugins import load_factory
from runtime.errors import InputError, Refused
from services.client import Client
from services.config.files import find_config, read_toml, sockets

_ANSWER_TIME = 4.0  # seconds; the service itself gives up on its loop after three


def halt_robot(config: Path | None, driver: str | None, port: str | None) -> None:
    """Both ways at once, so that neither waits for the other. A live service would send its next speed unless told."""
    with ThreadPoolExecutor(1) as pool:
        telling = pool.submit(tell_services, "halt", config, None)
        try:
            done, used_port = _halt_base(None if driver else find_config(config), driver, port)
        except (InputError, OSError) as error:
            if not telling.result():
                raise
            done, used_port = f"left the base to the service: {error}", None
    if telling.result():
        print(f"{done}\nthe service is halted until: trajservo reset")
    elif used_port and _is_held(used_port):
        raise Refused(f"{done}, but another program holds it and may drive on: end that, or use the emergency stop")
    else:
        print(done)


def tell_services(command: str, config: Path | None, socket: Path | None) -> list[dict[str, Any]]:
    """Gives the status of each that runs. With both a local robot.toml and the system's, it is safer to stop both
    than to guess. One that may be running and does not confirm raises `Refused`."""
    statuses, failures = [], []
    for path in sockets(config, socket):
        try:
            with Client(path, timeout=_ANSWER_TIME) as client:
                statuses.append(client.request(command)["status"])
        except (ConnectionError, InputError, Refused) as error:
            if not isinstance(error.__cause__, FileNotFoundError | NotADirectoryError | ConnectionRefusedError):
                failures.append(error)
    if failures:
        raise Refused(f"the {command} is NOT confirmed, and the robot may drive on. {failures[0]}")
    return statuses


def _is_held(port: str) -> bool:
    with suppress(OSError):
        descriptor = os.open(port, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        finally:
            os.close(descriptor)
    return False


def _halt_base(config: Path | None, driver: str | None, port: str | None) -> tuple[str, str | None]:
    """Gives what it did, and the serial port that it used."""
    content = read_toml(config) if config else {}
    base, camera = _table(content, "base"), _table(content, "camera")
    driver, port = str(driver or base.get("driver")).strip(), port or base.get("port")
    if str(camera.get("driver")).lower() == "sim" and not port:
        return "the robot is simulated, so there is no port to halt", None
    if ":" in driver:
        device = load_factory(driver)(**_table(base, "options"))
        device.command(0.0, 0.0)
        device.close()
        return f"sent zero speed to {driver}", None
    if driver.lower() == "ros2":
        from hal.ros2.commands import halt as halt_topic

        return f"sent zero speed to {halt_topic(_table(content, 'ros2'))}", None
    if driver.lower() not in MODELS:
        raise InputError(f"there is no base driver {driver!r}: give --driver, one of {', '.join(MODELS)}, ros2")
    halt(driver.lower(), port, base.get("baud"), int(base.get("address", ROBOCLAW_ADDRESS)))
    port = port or MODELS[driver.lower()].port
    return f"sent zero speed to {port}", port


def _table(content: dict[str, Any], key: str) -> dict[str, Any]:
    return table if isinstance(table := content.get(key), dict) else {}
