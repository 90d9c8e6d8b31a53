"""`check`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from runtime.errors import InputError
from services.cli.output import (
    ConfigOption,
    JsonFlag,
    RelativeFlag,
    TopicOption,
    WithinOption,
    print_json,
    print_rows,
    warn,
)
from services.cli.plan import robot_limits


def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A route, a ROS bag, a map's YAML or a calibration.")],
    relative: RelativeFlag = False,
    within: WithinOption = None,
    topic: TopicOption = None,
    size: Annotated[str | None, typer.Option(help="Of one image, as 1280x720, if a calibration needs it.")] = None,
    picture: Annotated[bool, typer.Option(help="Draw it.")] = True,
    out: Annotated[Path | None, typer.Option(help="The picture to write.  [default: runs/NAME.check.png]")] = None,
    config: ConfigOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Say how a route, map or calibration is understood, and draw it. The robot does not move.

    Example: trajservo check route.csv --within 0.1
    """
    from services.routes import findings
    from services.routes.kinds import kind_of
    from services.routes.opening import open_route
    from services.routes.pictures import save_picture

    out = out or Path("runs") / f"{file.resolve().stem}.check.png"
    if out.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg"):
        raise InputError(f"--out {out} is not a picture's name: end it in .png, .svg or .pdf")
    if size and not re.fullmatch(r"\d{1,5}x\d{1,5}", size):
        raise InputError(f"--size {size!r} is not WIDTHxHEIGHT: write it as 1280x720")
    if (kind := kind_of(file)) == "route":
        found = findings.route_findings(open_route(str(file), robot_limits(config), relative, within, topic))
    elif kind == "stereo":
        width, _, height = (size or "").partition("x")
        found = findings.stereo_findings(file, (int(width), int(height)) if size else None)
    else:
        found = findings.map_findings(file) if kind == "map" else findings.mount_findings(file)
    drawn = {"picture": str(out)} if picture else {}
    if picture:
        save_picture(found.draw, out)
    if as_json:
        print_json(found.figures | drawn)
    else:
        print_rows({label: text for label, text in found.rows.items() if text} | drawn)
    for warning in found.figures["warnings"]:
        warn(warning)
