"""The files that a robot.toml names, which must go wherever it goes."""

import os
from pathlib import Path

from hal.stereo.files import load_stereo
from runtime.errors import InputError
from services.config.robot import load_config

_CALIBRATIONS = (".yaml", ".yml", ".xml", ".txt", ".conf")
_LARGEST_CALIBRATION = 200_000
_HALVES = (("left", "right"), ("intrinsics", "extrinsics"))


def belongings(config: Path) -> dict[str, bytes]:
    """By their paths from its folder. A file that lies outside that folder stays where it is."""
    robot, paths = load_config(config), list[Path]()
    if (stereo := robot.camera.calibration) and stereo.is_dir():
        found = (path for depth in ("*", "*/*", "*/*/*") for path in stereo.glob(depth) if path.is_file())
        paths += [
            path
            for path in found
            if path.suffix.lower() in _CALIBRATIONS and path.stat().st_size < _LARGEST_CALIBRATION
        ]
    elif stereo:
        paths += [
            stereo.with_name(stereo.name.replace(own, other)) for pair in _HALVES for own, other in (pair, pair[::-1])
        ]
        paths += stereo.parent.parent.glob("cam?/sensor.yaml") if stereo.name == "sensor.yaml" else []
    paths += filter(None, (robot.mount.calibration, robot.routes.model))
    names = {os.path.relpath(path, config.parent): path for path in paths if path.is_file()}
    return {name: path.read_bytes() for name, path in names.items() if not name.startswith("..")}


def check_installed(config: Path) -> list[Path]:
    """Raises `InputError` if the service would not start on it. Gives the files that it reads."""
    try:
        robot = load_config(config)
        robot.setup()
        if robot.camera.calibration:
            load_stereo(robot.camera.calibration, robot.camera.chosen_size)
        if robot.routes.model and not robot.routes.model.is_file():
            raise InputError(f"{robot.routes.model} does not exist: put the model there, or remove routes.model")
    except InputError as error:
        raise InputError(f"installed, but the service will not start until this is mended: {error}") from error
    return list(filter(None, (robot.camera.calibration, robot.mount.calibration, robot.routes.model)))
