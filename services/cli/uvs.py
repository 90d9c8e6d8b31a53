"""`uvs explore`, `goal`, `move` and `reach`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from services.cli.output import ConfigOption, JsonFlag, print_json, print_rows, progress_bar
from services.cli.service import refuse_if_serving
from services.config.files import find_config

if TYPE_CHECKING:
    from services.uvs.arm import Arm

app = typer.Typer(
    help="Put an arm's camera somewhere, with no calibration and no model of the arm.", rich_markup_mode=None
)

Name = Annotated[str, typer.Argument(help="The goal's name.")]


@contextmanager
def _arm(config: Path | None) -> Iterator["Arm"]:
    from services.config.robot import load_config
    from services.uvs.arm import Arm

    robot = load_config(find_config(config))
    refuse_if_serving(robot.service.socket)
    with closing(Arm(robot)) as arm:
        yield arm


@app.command()
def explore(
    span: Annotated[
        str, typer.Option(help="Radians to each side of where it is: one for all joints, or one each.")
    ] = "0.15",
    seconds: Annotated[float, typer.Option(min=1, max=3600)] = 90,
    target: Annotated[
        str | None, typer.Option(help="LEFT,TOP,RIGHT,BOTTOM in the image.  [default: the middle]")
    ] = None,
    obstacle: Annotated[
        str | None, typer.Option(help="The same, around a flat thing that may hide the target.")
    ] = None,
    new: Annotated[bool, typer.Option("--new", help="Start a new database, in place of adding to the old.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before the arm moves.")] = False,
    config: ConfigOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Move at random around the present pose, and save what the camera sees where.

    Example: trajservo uvs explore --span 0.2 --seconds 120
    """
    from services.uvs import commands

    with _arm(config) as arm:
        if not yes:
            typer.confirm(
                f"Every joint will move up to {span} rad each way. Is that space clear?", abort=True, err=True
            )
        with progress_bar("Exploring") as progress:
            result = commands.explore(arm, span, round(30 * seconds), target, obstacle, new, progress)
    (print_json if as_json else print_rows)(result)


@app.command()
def goal(name: Name = "goal", config: ConfigOption = None, as_json: JsonFlag = False) -> None:
    """Store the present view.

    Example: trajservo uvs goal shelf
    """
    from services.uvs import commands

    with _arm(config) as arm:
        (print_json if as_json else print_rows)(commands.store_goal(arm, name))


@app.command()
def move(
    to: Annotated[str, typer.Option(help="One angle for each joint, in radians.")], config: ConfigOption = None
) -> None:
    """Move the joints straight to these angles.

    Example: trajservo uvs move --to 0.1,0,-0.05,0
    """
    from services.uvs import commands

    with _arm(config) as arm:
        commands.move(arm, to)


@app.command()
def reach(
    name: Name = "goal",
    plan: Annotated[bool, typer.Option("--plan", help="Find a way that keeps the target in view.")] = False,
    trifocal: Annotated[bool, typer.Option("--trifocal", help="Servo on the three-view tensor.")] = False,
    config: ConfigOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Go to a stored view. Ctrl-C stops the arm.

    Example: trajservo uvs reach shelf --plan
    """
    from services.uvs import commands

    with _arm(config) as arm:
        (print_json if as_json else print_rows)(commands.reach(arm, name, plan, trifocal))
