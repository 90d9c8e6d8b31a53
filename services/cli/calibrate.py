"""`calibrate record`, `calibrate mount` and `calibrate stereo`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from services.cli.output import (
    ConfigOption,
    JsonFlag,
    StereoOption,
    log_to_stderr,
    print_json,
    print_rows,
    progress_bar,
    warn,
)
from services.cli.service import refuse_if_serving
from services.config.files import default_configs, find_config

app = typer.Typer(help="Measure the camera's mount and the wheels, or a stereo camera's lenses.", rich_markup_mode=None)

_UNITS = {"deg": (1, 3, "deg"), "offset": (1000, 1, "ms"), "time": (1000, 0, "ms"), "lag": (1000, 0, "ms")}


@app.command()
def record(
    out: Annotated[Path, typer.Option(help="The log to write.")] = Path("calibration.mcap"),
    images: Annotated[bool, typer.Option("--images", help="Keep the images too, about 1 GB.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before the robot moves.")] = False,
    config: ConfigOption = None,
) -> None:
    """Drive a pattern around the robot's place, within 2 x 2 m. Ctrl-C stops the robot.

    Example: trajservo calibrate record --out calibration.mcap
    """
    from calib.drive import calibration_pattern
    from services.config.robot import load_config
    from services.offline.calibrating import record_pattern, uncalibrated
    from services.robot.hardware import hardware_for
    from services.storage.files import check_writable

    robot = load_config(find_config(config))
    setup = uncalibrated(robot.setup(is_calibrated=False))
    refuse_if_serving(robot.service.socket)
    check_writable(out)
    seconds = calibration_pattern(setup.follower.limits).duration
    question = (
        f"The robot will drive forward, backward and round for {seconds:.0f} s. Is 1 m clear on every side of it?"
    )
    if not yes:
        typer.confirm(question, abort=True, err=True)
    log_to_stderr()
    with closing(hardware_for(robot, setup, is_paced=False)) as hardware, progress_bar("Driving") as progress:
        record_pattern(hardware, setup, out, images, progress)
    print(f"Wrote {out}. Next: trajservo calibrate mount {out}")


@app.command()
def mount(
    log: Annotated[Path, typer.Argument(help="A trajservo log, or a ROS bag with stereo images and odometry.")],
    height: Annotated[
        float | None, typer.Option(min=0.01, max=3, help="Of the left lens over the floor, in m.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The file to write, if not the one that robot.toml names.")] = None,
    calibration: StereoOption = None,
    config: ConfigOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Estimate the mount, the wheels and the delays from a drive. It needs no target and no guess.

    Example: trajservo calibrate mount calibration.mcap
    """
    from calib.mount import calibrate_mount
    from services.config.robot import load_config
    from services.offline.calibrating import calibration_text, plot_residuals, save_keeping_previous
    from services.offline.recordings import read_drive
    from services.storage.files import check_writable

    robot = load_config(find_config(config)) if config or default_configs() else None
    out = out or (robot.mount.calibration if robot else Path("mount.json"))
    check_writable(out)
    geometry = (robot.base.wheel_radius, robot.base.track_width) if robot else None
    with progress_bar("Reading") as progress:
        result, fit = calibrate_mount(read_drive(log, geometry, calibration, progress), height)
    previous, plot = save_keeping_previous(out, calibration_text(result)), out.with_suffix(".residuals.png")
    plot_residuals(fit, plot)

    files = {"calibration": str(out), "residuals": str(plot)} | ({"previous": str(previous)} if previous else {})
    if as_json:
        print_json(result.model_dump(mode="json") | {"files": files})
        return
    rows = {}
    for name, value in (result.mount.model_dump() | result.model_dump(exclude={"version", "rig", "mount"})).items():
        scale, digits, unit = _UNITS.get(name.split("_")[-1], (1000, 2, "mm"))
        if isinstance(value, float):
            interval = f"+- {scale * result.intervals[name]:.{digits}f}" if name in result.intervals else "(as given)"
            rows[name.removesuffix("_deg").replace("_", " ")] = f"{scale * value:9.{digits}f} {unit} {interval}"
    print_rows(rows | files)
    print("Intervals are at 95 %. Restart the service to use it.")


@app.command()
def stereo(
    folder: Annotated[Path, typer.Argument(help="Pictures left01.png, right01.png, ..., or side-by-side ones.")],
    board: Annotated[str, typer.Option(help="Inner corners, across x down: one less than the squares.")],
    square_mm: Annotated[float, typer.Option(help="The side of a square, as printed.")],
    charuco: Annotated[str | None, typer.Option(help="The marker dictionary of a ChArUco board, as 4X4_50.")] = None,
    marker_mm: Annotated[float | None, typer.Option(min=1, help="The side of a marker, if not 3/4 square.")] = None,
    out: Annotated[Path, typer.Option(help="The Kalibr camchain to write.")] = Path("camchain.yaml"),
    as_json: JsonFlag = False,
) -> None:
    """Calibrate a stereo camera from pictures of a chessboard or ChArUco board. A RealSense needs none.

    Example: trajservo calibrate stereo pictures --board 9x6 --square-mm 25
    """
    from calib.boards import parse_board
    from calib.stereo import calibrate_stereo
    from hal.stereo.files import kalibr_text
    from hal.stereo.rectify import Rectifier
    from services.offline.calibrating import save_keeping_previous
    from services.storage.files import check_writable

    check_writable(out)
    with progress_bar("Finding the board") as progress:
        fit = calibrate_stereo(folder, parse_board(board, square_mm, charuco, marker_mm), progress)
    if fit.skipped:
        warn(f"left out, with the board unclear or moving: {', '.join(fit.skipped)}")
    save_keeping_previous(out, kalibr_text(fit.raw))
    baseline, focal = Rectifier(fit.raw).rig.baseline, float(fit.raw.left.K[0, 0])
    if as_json:
        print_json({"baseline": baseline, "fx": focal, "error_px": fit.error, "pairs": fit.used, "file": str(out)})
    else:
        error = f"{fit.error:.2f} px RMS over {fit.used} pairs"
        print_rows({"baseline": f"{1000 * baseline:.1f} mm", "fx": f"{focal:.1f} px", "error": error, "file": out})
