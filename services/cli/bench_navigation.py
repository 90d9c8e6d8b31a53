"""`bench planning`, `obstacles`, `repeat` and `places`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from services.cli.bench import OUT, Out, Quick
from services.cli.output import JsonFlag, print_json, progress_bar, warn

app = typer.Typer()

Model = Annotated[Path | None, typer.Option(help="XFeat as ONNX, to compare with SIFT.")]


def _print_runs(runs: list[dict[str, Any]], as_json: bool) -> None:
    import numpy as np

    from services.bench.tables import grouped, markdown_table

    rows: list[list[object]] = [["", "Arrived", "ATE cm", "TE cm", "Least clearance cm", "Held s", "Slowest plan s"]]
    for label, group in grouped(runs)[""].items():
        ate, te, held = (np.mean([run[key] for run in group]) for key in ("ate", "te", "held"))
        arrived, slowest = (
            sum(run["state"] == "arrived" for run in group),
            max(r.get("planning_time", 0) for r in group),
        )
        figures = (f"{100 * value:.1f}" for value in (ate, te, min(run["clearance"] for run in group)))
        rows.append([label, f"{arrived}/{len(group)}", *figures, f"{held:.1f}", f"{slowest:.2f}" if slowest else ""])
    print_json({"runs": runs}) if as_json else print(markdown_table(rows))


def _lap_text(lap: dict[str, Any]) -> str:
    return str(lap["state"]) if lap["rms"] is None else f"{lap['state']}, {100 * lap['rms']:.2f} cm RMS"


def _fix_table(cases: dict[str, dict[str, dict[str, int]]]) -> str:
    from services.bench.tables import markdown_table

    rows = [
        [case, *(" / ".join(map(str, counts.values())) for counts in ways.values())] for case, ways in cases.items()
    ]
    return markdown_table([["Right / wrong / refused", *next(iter(cases.values()))], *rows])


@app.command()
def planning(
    maps: Annotated[list[Path], typer.Argument(help="YAML files of ROS maps.")],
    goals: Annotated[int, typer.Option(min=1, max=100, help="On each map, 8 to 20 m from a random start.")] = 6,
    out: Out = OUT,
    as_json: JsonFlag = False,
) -> None:
    """Plan to random goals, and drive there in a world built from the map.

    Example: trajservo bench planning depot.yaml
    """
    from services.bench.navigation import drive_to_random_goal
    from services.bench.runner import run_jobs

    jobs = [{"group": "", "label": path.stem, "map": str(path), "seed": 100 + n} for path in maps for n in range(goals)]
    with progress_bar("Driving") as progress:
        _print_runs(run_jobs(drive_to_random_goal, jobs, out / "journal.jsonl", progress), as_json)


@app.command()
def obstacles(
    kilometres: Annotated[float, typer.Option(min=0, max=20, help="To drive with nothing in the way.")] = 1.0,
    textures: Annotated[Path | None, typer.Option(help="A folder of photographs, for every second open route.")] = None,
    quick: Quick = False,
    out: Out = OUT,
    as_json: JsonFlag = False,
) -> None:
    """Drive at a box, a person, a painted wall, a chair and stairs; and count needless stops on open routes.

    Example: trajservo bench obstacles --kilometres 0.2
    """
    from services.bench.obstacles import obstacle_jobs, obstacle_table, run_obstacle_job
    from services.bench.runner import run_jobs

    jobs = obstacle_jobs(1 if quick else 6, min(kilometres, 0.01) if quick else kilometres, textures)
    with progress_bar("Driving") as progress:
        runs = run_jobs(run_obstacle_job, jobs, out / "journal.jsonl", progress)
    print_json({"runs": runs}) if as_json else print(obstacle_table(runs))


@app.command()
def repeat(
    model: Annotated[Path | None, typer.Option(hidden=True)] = None, quick: Quick = False, as_json: JsonFlag = False
) -> None:
    """Teach a 50 m loop, repeat it for 5 laps and in a changed world, and start in right and wrong places.

    Example: trajservo bench repeat --quick
    """
    from services.bench.navigation import teach_and_repeat

    if model:
        warn("repeat uses no model, so --model has no effect: bench places compares with one")
    with progress_bar("Repeating") as progress:
        result = teach_and_repeat(*((8.0, 1, 5) if quick else (50.0, 5, 50)), progress)
    if as_json:
        print_json(result)
        return
    print(f"Taught {result['metres']:.1f} m, in {result['megabytes']:.0f} MB.")
    for name in ("laps", "changed"):
        print(f"{name}: {'; '.join(map(_lap_text, result[name]))}")
    print(_fix_table(result["fixes"]))


@app.command()
def places(
    recording: Annotated[Path, typer.Argument(help="Anything that track reads, or a folder of RGB-D frames.")],
    model: Model = None,
    as_json: JsonFlag = False,
) -> None:
    """Localise a real recording's frames on a map of a few others, beside descriptor matching as a baseline.

    Example: trajservo bench places MH_01_easy --model xfeat.onnx
    """
    from services.bench.real_places import compare_on_recording

    result = compare_on_recording(recording, model)
    print_json(result) if as_json else print(_fix_table(result))
