"""A route as people name it on the command line."""

from pathlib import Path

from runtime.errors import InputError
from runtime.limits import Limits
from runtime.trajectory.named import NAMED_ROUTES
from runtime.trajectory.trajectory import Trajectory


def open_route(name_or_path: str, limits: Limits, relative: bool = False) -> Trajectory:
    if Path(name_or_path).is_file():
        return Trajectory.load(name_or_path, limits, relative=relative)
    if name_or_path.upper() in NAMED_ROUTES:
        return Trajectory.named(name_or_path, limits)
    raise InputError(f"{name_or_path!r} is not a file or a named route: give a path, or {', '.join(NAMED_ROUTES)}")
