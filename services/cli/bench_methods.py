"""`bench mirage` and `bench gaze`."""

import typer

from services.cli.bench import OUT, Out, Quick, run_table
from services.cli.output import JsonFlag, print_json, print_rows, progress_bar

app = typer.Typer()


@app.command()
def mirage(quick: Quick = False, out: Out = OUT, as_json: JsonFlag = False) -> None:
    """The Mirage paper's experiments, beside image-based servoing and OpenCV's solvers, and docking.

    Example: trajservo bench mirage --quick
    """
    import numpy as np

    from services.bench import mirage as experiments
    from services.bench.plots import plot_mirage
    from services.bench.runner import run_jobs
    from services.bench.tables import markdown_table

    rolls = {
        f"{name}, {angle} deg": experiments.rolled_start(name == "image-based", angle)
        for angle in (30, 150)
        for name in ("Mirage", "image-based")
    }
    sine, noise, times = (
        experiments.sine_path(),
        experiments.noise_table(20 if quick else 200),
        experiments.solve_times(),
    )
    plot_mirage(rolls, sine, out / "mirage.png")
    with progress_bar("Docking") as progress:
        jobs = [{"target": {}, "seed": 100 + n} for n in range(1 if quick else 8)]
        docked = run_jobs(experiments.dock_once, jobs, out / "journal.jsonl", progress)
    retreats = {name: float(np.maximum(-np.diff(rows[:, 1]), 0).sum()) for name, rows in rolls.items()}
    settling = experiments.settling_time(sine)
    if as_json:
        print_json(
            {"retreat": retreats, "sine_settling_s": settling, "noise": noise, "solve_ms": times, "docking": docked}
        )
        return
    rows = [
        [name, *("fails" if error is None else f"{error:.2f}" for error in errors.values())]
        for name, errors in noise.items()
    ]
    print(markdown_table([["Median error in m at 20 px, by points", *next(iter(noise.values()))], *rows]))
    worst = f"{100 * max(run['error'] for run in docked):.2f} cm, {max(run['error_deg'] for run in docked):.2f} deg"
    print_rows(
        {f"retreat, {name}": f"{metres:.2f} m" for name, metres in retreats.items()}
        | {"sine path within 1 cm": f"after {settling:.1f} s"}
        | {f"solve, {count} points": f"{time:.1f} ms" for count, time in times.items()}
        | {"docking": f"{sum(run['state'] == 'arrived' for run in docked)} of {len(docked)} arrive, at worst {worst}"}
        | {"plot": out / "mirage.png"}
    )


@app.command()
def gaze(quick: Quick = False, out: Out = OUT, as_json: JsonFlag = False) -> None:
    """The gaze report's scenes with its feature score, and a moving head against a fixed camera.

    Example: trajservo bench gaze --quick
    """
    from services.bench.gaze import feature_score, head_jobs, scenes
    from services.bench.tables import markdown_table

    scores = {name: {"fixed": feature_score(name, False), "moving": feature_score(name, True)} for name in scenes(0)}
    if not as_json:
        rows = [[name, *(f"{score:.1f}" for score in both.values())] for name, both in scores.items()]
        print(markdown_table([["Mean feature score", "Fixed camera", "Moving head"], *rows]))
    run_table("gaze", head_jobs(1 if quick else 10), out, as_json, scores=scores)


@app.command()
def uvs(quick: Quick = False, out: Out = OUT, as_json: JsonFlag = False) -> None:
    """The thesis's experiments on robust Jacobians, planning and three-view servoing.

    Example: trajservo bench uvs --quick
    """
    from services.bench import uvs as experiments
    from services.bench.plots import plot_uvs
    from services.bench.tables import markdown_table

    goals, runs = (6, 2) if quick else (100, 20)
    with progress_bar("Servoing") as progress:
        jacobians, reached = experiments.jacobian_errors(goals), experiments.reaching(goals)
        progress(0.4)
        planned = experiments.planning(runs)
        progress(0.8)
        curves = {
            f"{name}, {noise:g} px": experiments.three_views(name, noise)
            for noise in (0, 0.5)
            for name in experiments.MOTIONS
        }
    plot_uvs(jacobians["table"], planned, curves, out / "uvs.png")
    ends = {name: float(curve[-1]) for name, curve in curves.items()}
    if as_json:
        print_json(
            {"jacobians": jacobians, "reached": reached, "goals": goals, "planning": planned, "trifocal_px": ends}
        )
        return
    columns = ("Geman-McClure", "Tukey", "least squares", "found", "replaced_px")
    rows = [[case, *(f"{row[key]:.2f}" for key in columns)] for case, row in jacobians["table"].items()]
    print(markdown_table([["Jacobian error / clean", *columns], *rows]))
    print_rows(
        {"one estimate": f"{jacobians['estimate_ms']:.2f} ms"}
        | {f"reached, {name}": f"{count} of {goals}" for name, count in reached.items()}
        | {"planned, margins kept": f"{planned['kept']} of {planned['runs']}"}
        | {f"trifocal, {name}": f"ends {error:.2f} px off" for name, error in ends.items()}
        | {"plot": out / "uvs.png"}
    )
