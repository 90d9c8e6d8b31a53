"""`bench buildings`, `claims`, `autonomy` and `site-size`."""

from pathlib import Path
from typing import Annotated

import typer

from services.cli.bench import OUT, Out, Routes, _names, _routes
from services.cli.output import JsonFlag, print_json, progress_bar

app = typer.Typer()

_REPORT_SEED = 100


@app.command()
def buildings(
    worlds: Annotated[Path, typer.Argument(help="The folder that holds warehouse, hospital and scanned_room.")],
    only: Annotated[str | None, typer.Option(help="Some of warehouse,hospital,scanned_room,uneven,wall.")] = None,
    runs: Annotated[int | None, typer.Option(min=1, max=100, help="In each.  [default: 10, 10, 3, 2, 3]")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The first. Tune under 100, and report from 100.")] = _REPORT_SEED,
    controller: Annotated[str, typer.Option(help="Any of bench tracking, the peers included.")] = "uts-full",
    save: Annotated[Path | None, typer.Option(help="Keep each run here: log with images, poses and plot.")] = None,
    out: Out = OUT,
    as_json: JsonFlag = False,
) -> None:
    """Drive through others' buildings, over sills and a ramp, and at a bare wall. It needs trajservo[engine].

    Example: trajservo bench buildings worlds --only hospital --runs 2 --seed 0
    """
    from runtime.control.controllers import CONTROLLERS
    from services.bench.buildings import RUNS, building_jobs, buildings_report, drive_in_building
    from services.bench.peers import PEER_CONTROLLERS, require_peer
    from services.bench.runner import run_jobs
    from services.storage.files import write_text

    require_peer(name := _names(controller, [*CONTROLLERS, *PEER_CONTROLLERS], "controllers")[0])
    more = {"save": save and str(save.resolve()), "controller": name}
    groups = _names(only, list(RUNS), "groups") if only else list(RUNS)
    jobs = [job | more for job in building_jobs(worlds, groups, seed, runs)]
    with progress_bar(f"{len(jobs)} runs") as progress:
        results = run_jobs(drive_in_building, jobs, out / "journal.jsonl", progress)
    write_text(out / "buildings.md", report := buildings_report(results) + "\n")
    print_json({"runs": results}) if as_json else print(report, end="")


@app.command()
def claims(
    worlds: Annotated[Path | None, typer.Option(help="Also in these buildings, as for bench buildings.")] = None,
    runs: Annotated[int, typer.Option(min=1, max=100, help="In each building.")] = 10,
    repeats: Annotated[int, typer.Option(min=0, max=50, help="Worlds and seeds for each named route.")] = 3,
    routes: Routes = None,
    out: Out = OUT,
    as_json: JsonFlag = False,
) -> None:
    """Test on paired runs whether ts beats pose feedback, and uts beats ts, as the papers found.

    Example: trajservo bench claims --routes SS,SWT --repeats 1
    """
    from services.bench.claims import claim_jobs, claims_table, compare_pairs, run_claim
    from services.bench.runner import run_jobs
    from services.bench.tracking import LONG, SHORT

    jobs = claim_jobs(_routes(routes, SHORT + LONG), repeats, worlds, runs)
    with progress_bar(f"{len(jobs)} runs") as progress:
        pairs = compare_pairs(run_jobs(run_claim, jobs, out / "journal.jsonl", progress))
    print_json({"pairs": pairs}) if as_json else print(claims_table(pairs))


@app.command()
def autonomy(
    world: Annotated[str, typer.Option(help="office, warehouse, corridor, home, or a .world file.")] = "office",
    metres: Annotated[float, typer.Option(min=0, help="Of errands, shared between two robots.")] = 3000.0,
    starts: Annotated[int, typer.Option(min=0, help="Beside a route; half as many more are off the site.")] = 200,
    seed: Annotated[int, typer.Option(min=0, help="Tune under 100, and report from 100.")] = _REPORT_SEED,
    rate: Annotated[int, typer.Option(min=5, max=90, help="The camera's, in Hz. 30 takes twice as long.")] = 15,
    slowdown: Annotated[
        float,
        typer.Option(min=0, max=50, help="Count the loop's processor time so many times on the simulator's clock."),
    ] = 0.0,
    out: Out = OUT,
    as_json: JsonFlag = False,
) -> None:
    """Teach a site, then run errands on it through changing days, and count the metres between interventions.

    Example: trajservo bench autonomy --world home --metres 300 --starts 0
    """
    from hal.world_names import is_building
    from services.bench.autonomy import autonomy_report, run_errands, teach_site, try_starts
    from services.bench.runner import run_jobs
    from services.storage.files import write_text

    name = f"{Path(world).stem}-{seed}" + ("" if rate == 15 else f"-{rate}hz")
    journal = out / "journal.jsonl"
    site = {"world": str(Path(world).resolve()) if is_building(world) else world, "seed": seed, "rate": rate}
    with progress_bar("Teaching") as progress:
        (taught,) = run_jobs(teach_site, [site | {"folder": str(out.resolve() / name)}], journal, progress)
    with progress_bar("Starts") as progress:
        jobs = [taught | {"robot": robot, "starts": starts // 2} for robot in range(2 * bool(starts))]
        tried = run_jobs(try_starts, jobs, journal, progress)
    with progress_bar("Errands") as progress:
        jobs = [
            taught | {"robot": robot, "metres": metres / 2, "slowdown": slowdown} for robot in range(2 * bool(metres))
        ]
        runs = run_jobs(run_errands, jobs, journal, progress)
    report = autonomy_report(taught, runs, tried, 0.05 if is_building(world) else 0.02) + "\n"
    write_text(out / f"autonomy-{name}{f'-x{slowdown:g}' if slowdown else ''}.md", report)
    print_json({"errands": runs, "starts": tried}) if as_json else print(report, end="")


@app.command()
def site_size(as_json: JsonFlag = False) -> None:
    """The loop's time and memory, and the time to find a place, on a site of 200 m and on one of 2 km.

    Example: trajservo bench site-size
    """
    from services.bench.site_size import measure_sizes
    from services.bench.tables import markdown_table

    with progress_bar("Measuring") as progress:
        results = measure_sizes([200.0, 2000.0], progress)
    rows = [[size, *(f"{value:.2f}" for value in result.values())] for size, result in results.items()]
    table = markdown_table([["", "Loop ms a frame", "Loop MB", "Seconds to search with one image"], *rows])
    print_json(results) if as_json else print(table)
