"""Where robot.toml and the socket are, and reading the file. `halt` uses this, so it imports nothing heavy."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from runtime.core.text import read_text
from runtime.errors import InputError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

SYSTEM_CONFIG = Path("/etc/trajservo/robot.toml")
SYSTEM_SOCKET = Path("/run/trajservo/control.sock")
SYSTEM_STATE = Path("/var/lib/trajservo")
MAX_CONFIG_BYTES = 100_000


def default_configs() -> list[Path]:
    if chosen := os.environ.get("TRAJSERVO_CONFIG"):
        return [Path(chosen)]
    return [path for path in (Path("robot.toml"), SYSTEM_CONFIG) if os.path.isfile(path)]  # noqa: PTH113 (never raises)


def find_config(path: Path | None) -> Path:
    if not (found := [path] if path else default_configs()):
        raise InputError(f"there is no robot.toml here or at {SYSTEM_CONFIG}: give --config, or run trajservo init")
    return found[0]


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_CONFIG_BYTES)
    try:
        return _lowered(tomllib.loads(text), path)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        hint = "write decimals with a point" if re.search(r"=\s*-?\d+,\d", line) else 'write key = 1.5 or key = "text"'
        raise InputError(f"{path}: {error} in {line.strip()[:60]!r}: {hint}, and each key once") from error


def _lowered(table: dict[str, Any], path: Path) -> dict[str, Any]:
    lowered = {
        key.lower(): _lowered(value, path) if isinstance(value, dict) and key.lower() != "options" else value
        for key, value in table.items()
    }
    if len(lowered) < len(table):
        raise InputError(f"{path}: two of {', '.join(table)} differ only in letter case: remove one")
    return lowered


def beside(config: Path, path: str | Path) -> Path:
    """Paths in robot.toml are relative to its folder."""
    return config.parent / Path(path).expanduser()


def is_system(config: Path) -> bool:
    return config.absolute().parent == SYSTEM_CONFIG.parent


def socket_path(config: Path, content: dict[str, Any]) -> Path:
    service = content.get("service")
    if isinstance(service, dict) and isinstance(service.get("socket"), str):
        return beside(config, service["socket"])
    return SYSTEM_SOCKET if is_system(config) else config.with_suffix(".sock")


def sockets(config: Path | None, socket: Path | None) -> list[Path]:
    """Where the service may be. A broken robot.toml must not keep anyone from stopping the robot."""
    if socket:
        return [socket]
    found = []
    for path in [config] if config else default_configs():
        content = {}
        with suppress(InputError):
            content = read_toml(path)
        found.append(socket_path(path, content))
    return found or [SYSTEM_SOCKET]
