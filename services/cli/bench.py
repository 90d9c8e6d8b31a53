"""`bench tracking`, `stress`, `ablation`, `speed`, `endurance` and `calibration`."""

import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

from runtime.errors import InputError
from services.cli.output import JsonFlag, print_json, print_rows, progress_bar, warn

app = typer.Typer(help="Measure accuracy and speed on this computer.", rich_markup_mode=None)

Quick = Annotated[bool, typer.Option("--quick", help="A small part of it, in about a minute.")]
Out = Annotated[Path, typer.Option(help="Folder for the results. An interrupted run goes on from them.")]
Repeats = Annotated[int, typer.Option(min=1, max=50, help="Worlds and seeds for each route.")]
Textures = Annotated[Path | None, typer.Option(help="Photographs, for every second world.")]
Routes = Annotated[str | None, typer.Option(help="Named routes, with commas between.")]
OUT = Path("runs/bench")


def _names(text: str, choices: list[str], kind: str) -> list[str]:
    known, names = {choice.lower(): choice for choice in choices}, text.lower().replace(",", " ").split()
    if not names or set(names) - known.keys():
        raise InputError(f"{text!r} is not a list of {kind}: choose from {', '.join(choices)}")
    return [known[name] for name in dict.fromkeys(names)]


def _routes(text: str | None, default: list[str]) -> list[str]:
    from runtime.trajectory.named import NAMED_ROUTES

    return _names(text, list(NAMED_ROUTES), "routes") if text else default


def run_table(name: str, jobs: list[dict[str, Any]], out: Path, as_json: bool, **more: object) -> None:
    from services.bench.runner import run_jobs
    from services.bench.tables import plot_boxes, summarise, summary_table
    from services.bench.tracking import run_job
    from services.storage.files import write_text

    with progress_bar(f"{len(jobs)} runs") as progress:
        results = run_jobs(run_job, jobs, out / "journal.jsonl", progress)
    summary = summarise(results)
    write_text(out / f"{name}.md", table := summary_table(summary))
    plot_boxes(results, out / f"{name}.png")
    if as_json:
        print_json({"summary": summary, "runs": results, **more})
    else:
        print(f"{table}\nMeans with 95 % intervals; failed runs are included. Box plots: {out / name}.png")


@app.command()
def tracking(
    controllers: Annotated[
        str | None, typer.Option(help="With commas between; also cuvslam and orbslam3, or either with +wheels.")
    ] = None,
    routes: Routes = None,
    noise: Annotated[
        list[float] | None, typer.Option(min=0, max=1, help="Repeat for more.  [default: 0, 0.06]")
    ] = None,
    repeats: Repeats = 3,
    textures: Textures = None,
    quick: Quick = False,
    out: Out = OUT,
    as_json: JsonFlag = False,
) -> None:
    """The papers' tables, for every controller. In full it takes an hour or more on two cores.

    Example: trajservo bench tracking --quick
    """
    from runtime.control.controllers import CONTROLLERS
    from services.bench.peers import PEER_CONTROLLERS, missing_peer, require_peer
    from services.bench.tracking import LONG, SHORT, tracking_jobs

    names = (
        _names(controllers, [*CONTROLLERS, *PEER_CONTROLLERS], "controllers")
        if controllers
        else [name for name in (*CONTROLLERS, *PEER_CONTROLLERS) if not missing_peer(name)]
    )
    for name in names:
        require_peer(name)
    names = ["uts-full", "ts", "slam", "wheels"] if quick and not controllers else names
    chosen = _routes(routes, ["SWT", "STS"] if quick else SHORT + LONG)
    run_table(
        "tracking", tracking_jobs(names, chosen, noise or [0, 0.06], 1 if quick else repeats, textures), out, as_json
    )


@app.command()
def stress(
    routes: Routes = None,
    repeats: Repeats = 1,
    textures: Textures = None,
    quick: Quick = False,
    out: Out = OUT,
    as_json: JsonFlag = False,
) -> None:
    """uts-full when fast, delayed, short of frames, half blinded by a mover, or shoved.

    Example: trajservo bench stress --quick
    """
    from services.bench.tracking import SHORT, stress_jobs

    run_table("stress", stress_jobs(_routes(routes, ["STS"] if quick else SHORT), repeats, textures), out, as_json)


@app.command()
def ablation(
    routes: Routes = None,
    repeats: Repeats = 1,
    textures: Textures = None,
    quick: Quick = False,
    out: Out = OUT,
    as_json: JsonFlag = False,
) -> None:
    """uts-full with one part taken out at a time.

    Example: trajservo bench ablation --quick
    """
    from services.bench.tracking import ablation_jobs

    chosen = _routes(routes, ["STS"] if quick else ["STS", "STT", "LRU", "LLU", "LZZ"])
    run_table("ablation", ablation_jobs(chosen, repeats, textures), out, as_json)


@app.command()
def fast(textures: Textures = None, quick: Quick = False, out: Out = OUT, as_json: JsonFlag = False) -> None:
    """Short routes, and stopping for a box, at 0.7 and 1.2 m/s with 30 and 60 Hz cameras.

    Example: trajservo bench fast --quick
    """
    from services.bench.fast import fast_jobs, fast_table, run_fast
    from services.bench.runner import run_jobs

    with progress_bar("Driving") as progress:
        runs = run_jobs(run_fast, fast_jobs(textures, quick), out / "journal.jsonl", progress)
    print_json({"runs": runs}) if as_json else print(fast_table(runs))


@app.command()
def speed(
    log: Annotated[Path | None, typer.Option(help="Use the frames of your own log, with images.")] = None,
    quick: Quick = False,
    as_json: JsonFlag = False,
) -> None:
    """Time and memory per frame on this computer, beside cuVSLAM and ORB-SLAM3 if they are installed.

    Example: trajservo bench speed
    """
    from runtime.trajectory.trajectory import Trajectory
    from services.bench.peers import PEERS, installed_peers
    from services.bench.speed import compare_speed
    from services.bench.tables import markdown_table
    from services.offline.recordings import open_frames
    from services.simulation.scenario import Scenario
    from services.simulation.trial import run_trial

    for name in PEERS.keys() - installed_peers():
        warn(f"to compare with {PEERS[name].title}, run {PEERS[name].install}")
    with tempfile.TemporaryDirectory() as folder, progress_bar("Timing") as progress:
        if log is None:
            route = Trajectory.from_waypoints([(1.0, 0.2)]) if quick else Trajectory.named("STT")
            run_trial(route, Scenario(seed=100), log=(log := Path(folder) / "frames.mcap"), has_images=True)
        open_frames(log)
        results = compare_speed(log, progress)
    if as_json:
        print_json(results)
        return
    keys, (ours, *theirs) = ("median_ms", "p99_ms", "max_ms", "cpu_ms", "memory_mb"), results.values()
    rows = [["", "Median ms", "99 % ms", "Max ms", "CPU ms a frame", "Memory MB"]]
    rows += [[label, *(f"{result[key]:.1f}" for key in keys)] for label, result in results.items()]
    for label, result in zip(list(results)[1:], theirs, strict=True):
        rows.append([f"{label} / ours", *(f"{result[key] / ours[key]:.1f}x" for key in keys)])
    stages = ", ".join(f"{stage} {time:.2f}" for stage, time in ours["stages_ms"].items())
    print(f"{markdown_table(rows)}\nMean ms by stage, over {ours['frames']} frames: {stages}")
    print(f"The control law alone, on 200 features: {ours['law_ms']:.3f} ms")


@app.command()
def recordings(paths: Annotated[list[Path], typer.Argument(metavar="RECORDING...")], as_json: JsonFlag = False) -> None:
    """The tracker's error and processor time on real recordings, beside each peer that is installed.

    Example: trajservo bench recordings euroc_mh01 kitti_seq1
    """
    from services.bench.recordings import compare_on
    from services.bench.speed import in_child
    from services.bench.tables import markdown_table

    results = {path.name: in_child(compare_on, path) for path in paths}
    rows: list[list[object]] = [["", "", "Tracked", "Error cm", "CPU ms a frame"]]
    for name, trackers in results.items():
        for tracker, result in trackers.items():
            error = "" if result["rmse"] is None else f"{100 * result['rmse']:.2f}"
            rows.append([name, tracker, f"{result['tracked']}/{result['frames']}", error, f"{result['cpu_ms']:.2f}"])
    print_json(results) if as_json else print(markdown_table(rows))


@app.command()
def endurance(
    metres: Annotated[float, typer.Option(min=25, max=20_000, help="Of laps of a taught ring.")] = 200,
    as_json: JsonFlag = False,
) -> None:
    """The service's start-up time, and its time per frame and memory on a long errand. About 14 minutes a kilometre.

    Example: trajservo bench endurance --metres 50
    """
    from services.bench.endurance import endure

    with progress_bar("Driving") as progress:
        result = endure(metres, progress)
    if as_json:
        print_json(result)
        return
    rows = {"start to ready": f"{result['start_to_ready_s']:.1f} s", "driven": f"{result['metres']:.0f} m"}
    rows |= {f"time per frame, {part}": f"{time:.2f} ms" for part, time in result["median_ms"].items()}
    rows |= {f"memory {part}": f"{size:.0f} MB" for part, size in result["memory_mb"].items()}
    print_rows(rows | {f"peak memory, {part}": f"{size:.0f} MB" for part, size in result["peak_mb"].items()})


@app.command()
def stopping(
    stops: Annotated[int, typer.Option(min=3, max=300, help="How many to time.")] = 18,
    flooders: Annotated[int, typer.Option(min=1, max=12, help="Clients that send the largest requests.")] = 3,
    as_json: JsonFlag = False,
) -> None:
    """The time from a stop to a zero command, and the loop's longest gap, under a flood of requests. About 3 minutes.

    Example: trajservo bench stopping --stops 6
    """
    from services.bench.stopping import time_stops

    with progress_bar("Stopping") as progress:
        result = time_stops(stops, flooders, progress)
    if as_json:
        print_json(result)
        return
    rows = {case: f"{frames:.2f} frames at worst" for case, frames in result["worst_frames"].items()}
    rows["longest gap between commands"] = f"{result['longest_gap_frames']:.2f} frames"
    print_rows(rows | {"faults": ", ".join(result["faults"]) or "none"})


@app.command()
def calibration(
    robots: Annotated[int, typer.Option(min=1, max=200, help="Random mounts.")] = 20,
    routes: Routes = None,
    out: Out = OUT,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate robots with random mounts, then follow routes with the result and with the true mount.

    Example: trajservo bench calibration --robots 2 --routes SS
    """
    from services.bench.calibration import calibrate_random_robot, follow_both_ways, summarise_calibration
    from services.bench.runner import run_jobs
    from services.bench.tables import markdown_table
    from services.bench.tracking import FIRST_SEED, LONG, SHORT

    journal, chosen = out / "journal.jsonl", _routes(routes, SHORT + LONG)
    with progress_bar("Calibrating") as progress:
        found = run_jobs(calibrate_random_robot, [{"seed": FIRST_SEED + n} for n in range(robots)], journal, progress)
    with progress_bar("Following") as progress:
        robot_of = [{key: found[n % robots][key] for key in ("seed", "calibration")} for n in range(len(chosen))]
        jobs = [robot | {"route": route} for robot, route in zip(robot_of, chosen, strict=True)]
        result = summarise_calibration(found, run_jobs(follow_both_ways, jobs, journal, progress))
    if as_json:
        print_json(result)
        return
    rows = [["Error", "Median", "Worst", "Within its interval"]]
    for name, error in result["errors"].items():
        scale, unit = (1, "") if "deg" in name else (1000, "_ms" if "time" in name else "_mm")
        rows.append(
            [name + unit, *(f"{scale * error[key]:.3f}" for key in ("median", "worst")), f"{error['covered']:.0%}"]
        )
    following = [[name, *(f"{100 * x:.2f}" for x in ways.values())] for name, ways in result["following"].items()]
    print(markdown_table(rows), markdown_table([["Mean, cm", "True mount", "Calibrated"], *following]), sep="\n")
    print(f"The slowest solve took {result['slowest_solve_s']:.1f} s.")
    print(f"{result['heights_given']} of {robots} robots had to be given their camera's height.")
