"""`replay`."""

from pathlib import Path
from typing import Annotated

import typer

from services.cli.output import JsonFlag, print_json, print_rows, progress_bar, warn


def replay(
    log: Annotated[Path, typer.Argument(help="A log with images.")],
    controller: Annotated[str | None, typer.Option(help="Replay with this controller.")] = None,
    config: Annotated[Path | None, typer.Option(help="Replay with the settings of this robot.toml.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Where to draw differences.  [default: runs/replay.png]")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Feed a log through the loop again, and compare the commands. With the log's own settings they are the same.

    Example: trajservo replay runs/demo/run.mcap --controller ts
    """
    from services.config.robot import load_config
    from services.config.setup import Setup
    from services.logs.reader import Log
    from services.logs.replay import replay as replay_log
    from services.logs.replay_plot import plot_comparison
    from services.storage.validation import validated

    opened = Log(log)
    setup = load_config(config).setup() if config else opened.setup
    setup = validated(Setup, dict(setup) | {"controller": controller or setup.controller})
    with progress_bar("Replaying") as progress:
        comparison = replay_log(opened, setup, progress)
    for note in comparison.notes:
        warn(note)
    result = comparison.summary()
    if plot or not result["identical"]:
        plot_comparison(comparison, plot := plot or Path("runs/replay.png"))
    if as_json:
        print_json(result | {"plot": plot and str(plot)})
    elif result["identical"]:
        print(f"All {result['ticks']} commands are the same as logged.")
    else:
        print_rows(
            {
                "first difference": f"at {result['first_difference'] or 0:.2f} of {comparison.t[-1]:.1f} s",
                "largest": f"{result['max_v_difference']:.3g} m/s, {result['max_omega_difference']:.3g} rad/s",
                "ends": f"{result['replayed_state']}; the log ends {result['logged_state']}",
                "why": result["why_not"],
                "plot": plot,
            }
        )
    raise typer.Exit(0 if result["identical"] or setup != opened.setup else 1)
