"""A route as people name it on the command line."""

from pathlib import Path

from hal.recordings.route_files import route_text
from runtime.core.limits import Limits
from runtime.errors import InputError
from runtime.trajectory.named import NAMED_ROUTES
from runtime.trajectory.parsing import MAX_FILE_BYTES
from runtime.trajectory.trajectory import Trajectory


def open_route(
    name_or_path: str, limits: Limits, relative: bool = False, within: float | None = None, topic: str | None = None
) -> Trajectory:
    if name_or_path.upper() in NAMED_ROUTES and not Path(name_or_path).is_file():
        return Trajectory.named(name_or_path, limits, within=within)
    if not Path(name_or_path).exists():
        raise InputError(f"{name_or_path!r} is not a file or a named route: give a path, or {', '.join(NAMED_ROUTES)}")
    text, source = route_text(Path(name_or_path), MAX_FILE_BYTES, topic)
    return Trajectory.from_text(text, limits, source=source, relative=relative, within=within)
