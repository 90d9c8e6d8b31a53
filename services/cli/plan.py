"""`plan`."""

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from services.cli.output import ConfigOption, GoalOption, JsonFlag, StartOption, print_json, print_rows, warn
from services.config.files import default_configs, find_config

if TYPE_CHECKING:
    from runtime.control.settings import FollowerSettings
    from runtime.core.limits import Limits


def robot_settings(config: Path | None) -> "FollowerSettings":
    """The robot's size and limits, from robot.toml if there is one."""
    from runtime.control.settings import FollowerSettings
    from services.config.robot import load_config

    return load_config(find_config(config)).control if config or default_configs() else FollowerSettings()


def robot_limits(config: Path | None) -> "Limits":
    """Without a robot.toml, this spares the seconds that loading the follower takes."""
    from runtime.core.limits import Limits

    return robot_settings(config).limits if config or default_configs() else Limits()


def plan(
    floor_map: Annotated[Path, typer.Argument(metavar="MAP", help="The YAML file of a ROS map.")],
    start: StartOption = None,
    goal: GoalOption = None,
    radius: Annotated[float | None, typer.Option(min=0.05, max=1, help="The robot's, if not robot.toml's.")] = None,
    out: Annotated[Path, typer.Option(help="The route to write. Its picture goes beside it.")] = Path("runs/plan.csv"),
    config: ConfigOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Plan a route on a floor map, and draw it.

    Example: trajservo plan depot.yaml --start 2,7,0 --goal 20,10,90deg
    """
    from services.routes.journeys import draw_journey, plan_journey, timed_csv
    from services.routes.pictures import save_picture
    from services.storage.files import write_text

    settings = robot_settings(config)
    settings, started = settings.model_copy(update={"robot_radius": radius or settings.robot_radius}), time.monotonic()
    journey, picture = plan_journey(floor_map, start, goal, settings), out.with_name(f"{out.stem}.path.png")
    route, seconds = journey.plan.route, time.monotonic() - started
    for warning in journey.warnings:
        warn(warning)
    write_text(out, timed_csv(route, journey.start))
    save_picture(partial(draw_journey, journey, settings.robot_radius), picture)
    result = {"length": route.length, "duration": route.duration, "clearance": journey.plan.clearance}
    if as_json:
        print_json(result | {"planning_time": seconds, "route": str(out), "picture": str(picture)})
    else:
        summary = "{length:.1f} m in {duration:.0f} s, at least {clearance:.2f} m clear".format(**result)
        print_rows({"planned": summary, "route": out, "picture": picture})
