"""Stop the wheels with no service. Only the [base] table has to be sound."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from hal.bases.models import MODELS, ROBOCLAW_ADDRESS
from hal.bases.port import halt
from hal.plugins import load_factory
from runtime.errors import InputError, Refused
from services.client import Client
from services.config.files import find_config, read_toml, sockets


def halt_robot(config: Path | None, driver: str | None, port: str | None) -> None:
    try:
        print(_halt_base(None if driver else find_config(config), driver, port))
    finally:
        # A live service would send its next speed at once.
        stop_services(config, None)


def stop_services(config: Path | None, socket: Path | None) -> None:
    """With both a local robot.toml and the system's, it is safer to stop both than to guess."""
    for path in sockets(config, socket):
        with suppress(ConnectionError, Refused), Client(path, timeout=0.5) as client:
            client.stop()


def _halt_base(config: Path | None, driver: str | None, port: str | None) -> str:
    """Gives what it did."""
    content = read_toml(config) if config else {}
    base, camera = _table(content, "base"), _table(content, "camera")
    driver, port = str(driver or base.get("driver")).strip(), port or base.get("port")
    if str(camera.get("driver")).lower() == "sim" and not port:
        return "the robot is simulated, so there is no port to halt"
    if ":" in driver:
        device = load_factory(driver)(**_table(base, "options"))
        device.command(0.0, 0.0)
        device.close()
        return f"sent zero speed to {driver}"
    if driver.lower() not in MODELS:
        raise InputError(f"there is no base driver {driver!r}: give --driver, one of {', '.join(MODELS)}")
    halt(driver.lower(), port, base.get("baud"), int(base.get("address", ROBOCLAW_ADDRESS)))
    return f"sent zero speed to {port or MODELS[driver.lower()].port}"


def _table(content: dict[str, Any], key: str) -> dict[str, Any]:
    return table if isinstance(table := content.get(key), dict) else {}
