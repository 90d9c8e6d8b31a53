"""What every command shares: results on standard output, progress on standard error."""

import json
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from runtime.errors import InputError

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
RouteArgument = Annotated[
    str,
    typer.Argument(help="A route file or bag; SS, SWT, SST, STS, STT, LRU, LLU, LST or LZZ; or a map, with --goal."),
]
RelativeFlag = Annotated[bool, typer.Option("--relative", help="The file's first row is where the robot stands.")]
WithinOption = Annotated[
    float | None, typer.Option(metavar="METRES", help="Keep the curve this near the lines between the points.")
]
TopicOption = Annotated[str | None, typer.Option(help="The path or odometry topic, if a ROS bag has several.")]
StartOption = Annotated[str | None, typer.Option(help="X,Y,YAW of the robot on the map, as 2,1.5,90deg.")]
GoalOption = Annotated[str | None, typer.Option(help="X,Y or X,Y,YAW on the map. Yaw is in radians, or ends in deg.")]
StereoOption = Annotated[Path | None, typer.Option(help="A stereo calibration, for a ROS bag without camera_info.")]
ConfigOption = Annotated[Path | None, typer.Option(help="robot.toml, if not the one here or in /etc/trajservo.")]


def log_to_stderr() -> None:
    logging.basicConfig(format="%(levelname)s %(message)s")
    for package in ("hal", "services"):
        logging.getLogger(package).setLevel(logging.INFO)


def warn(message: str) -> None:
    print(f"trajservo: {message}", file=sys.stderr)


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def print_rows(rows: Mapping[str, object]) -> None:
    width = max(map(len, rows))
    for label, value in rows.items():
        print(f"{label:<{width}}  {value}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the finished fraction."""
    from rich.console import Console
    from rich.progress import Progress

    if not (console := Console(stderr=True)).is_terminal:  # even a disabled bar prints a blank line, in Rich 13
        yield lambda _: None
        return
    with Progress(console=console, transient=True) as progress:
        task = progress.add_task(label.replace("[", r"\["), total=1.0)
        yield lambda fraction: progress.update(task, completed=fraction)


def is_map(route: str, start: str | None, goal: str | None, within: float | None = None) -> bool:
    from services.routes.kinds import kind_of

    found = bool(start or goal) or kind_of(Path(route)) == "map"
    if found and within is not None:
        raise InputError("a route planned on a map has no drawn lines: leave out --within")
    return found


def announce_route(summary: Mapping[str, Any]) -> None:
    for line in (summary["line"], *summary["warnings"]):
        warn(line)
