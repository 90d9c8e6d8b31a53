"""The list of commands. Commands import what is heavy only when they run."""

import sys

import typer

from runtime.errors import InputError, Refused
from services.cli import (
    bench,
    bench_buildings,
    bench_methods,
    bench_navigation,
    calibrate,
    check,
    control,
    dashboard,
    plan,
    replay,
    ros2,
    service,
    simulate,
    site,
    taught,
    track,
    uvs,
)

app = typer.Typer(
    help="Drive a wheeled robot along a trajectory with a stereo camera and its wheels. Start with: trajservo demo",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    simulate.demo,
    simulate.sim,
    check.check,
    track.track,
    service.init,
    service.doctor,
    service.install_service,
    service.run,
    control.follow,
    control.dock,
    control.status,
    control.stop,
    control.pause,
    control.resume,
    control.reset,
    control.halt,
    dashboard.dashboard,
    dashboard.report,
    replay.replay,
    plan.plan,
    taught.teach,
    taught.repeat,
    site.place,
    site.go,
    site.where,
    site.places,
    site.routes,
    taught.export_xfeat,
):
    app.command()(command)
app.command("compile")(service.compile_ahead)
app.command(context_settings=ros2.TAKES_ROS_ARGUMENTS)(ros2.ros2)
app.add_typer(calibrate.app, name="calibrate")
app.add_typer(uvs.app, name="uvs")
for more in (bench_navigation, bench_buildings, bench_methods):
    bench.app.registered_commands += more.app.registered_commands
app.add_typer(bench.app, name="bench")

# Typer exports only this subclass, and its releases keep the parent in different places.
_UsageError: type[typer.BadParameter] = typer.BadParameter.__bases__[0]


def run(arguments: list[str]) -> None:
    try:
        sys.exit(app(arguments or ["--help"], prog_name="trajservo", standalone_mode=False))
    except _UsageError as error:
        command = error.ctx.command_path if error.ctx else "trajservo"
        raise InputError(f"{error.format_message()} See: {command} --help") from error
    except typer.Abort as error:
        raise Refused("cancelled") from error
