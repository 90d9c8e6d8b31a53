"""The papers' two findings, tested on paired runs: `ts` beats pose feedback, and `uts` beats `ts` under noise."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

from hal.sim.camera import IDEAL
from runtime.control import servo
from runtime.control.controllers import CONTROLLERS, Controller
from services.bench.runner import Job, Result
from services.bench.tables import grouped, markdown_table, mean_and_interval
from services.bench.tracking import FIRST_SEED, SHORT, place, run_job

_PAIRS = [("ts", "slam"), ("uts", "ts"), *((law, "uts-full") for law in ("slam", "uts", "mirage"))]
_LAWS_BY_NOISE = {0.0: ("ts", "slam"), 0.06: ("uts", "ts")}
_METRICS = ("ale", "te")
# Gazebo's base obeys at once. The published gains would ring on a real one's delay.
_PROMPT_BASE = {"body": {"dead_time": 0.01, "lag": 0.02}, "follower": {"base_delay": 0.03}}
_BASELINE, _SHORT_GAIN, _LONG_GAIN, _REPLENISH_BELOW = 0.07, 7.0, 5.0, 10


def claim_jobs(routes: Sequence[str], repeats: int, worlds: Path | None, runs: int) -> list[Job]:
    jobs: list[Job] = [
        {
            "group": f"{'short' if route in SHORT else 'long'}, noise {noise:g}",
            "label": law,
            "route": route,
            "scenario": place(route, repeat, None)
            | _PROMPT_BASE
            | {"controller": law, "camera": IDEAL | {"noise": noise, "baseline": _BASELINE}},
        }
        for noise, laws in _LAWS_BY_NOISE.items()
        for route in routes
        for repeat in range(repeats)
        for law in laws
    ]
    if worlds:
        from services.bench.buildings import building_jobs

        for drive in building_jobs(worlds, ("warehouse", "hospital"), FIRST_SEED, runs):
            laws = dict.fromkeys(law for pair in _PAIRS for law in pair)
            jobs += [{"group": "buildings", "label": law, "drive": drive | {"controller": law}} for law in laws]
    return jobs


def run_claim(job: Job) -> Result:
    """In buildings the laws run as the product has them; on named routes as published, with no wheels in the pose."""
    if "drive" in job:
        from services.bench.buildings import drive_in_building

        return drive_in_building(job["drive"])
    gain = _SHORT_GAIN if job["route"] in SHORT else _LONG_GAIN
    with (
        patch.multiple(servo, _MAX_GAIN=gain, _PHASE=math.inf, _REPLENISH_BELOW=_REPLENISH_BELOW),
        patch.dict(CONTROLLERS, slam=Controller()),
    ):
        return run_job(job)


def compare_pairs(results: Sequence[Result]) -> list[dict[str, Any]]:
    """Within a group, each law's runs come in the same order of routes and seeds."""
    return [
        {"group": group, "laws": pair, "runs": len(laws[pair[0]])}
        | {"arrived": [sum(run["state"] == "arrived" for run in laws[law]) for law in pair]}
        | {metric: _compare(*([run[metric] for run in laws[law]] for law in pair)) for metric in _METRICS}
        for group, laws in grouped(results).items()
        for pair in _PAIRS
        if laws.keys() >= set(pair)
    ]


def _compare(first: list[float], second: list[float]) -> dict[str, Any]:
    """Errors differ tenfold between routes, so each pair counts by the logarithm of its ratio."""
    logs = mean_and_interval([math.log(a / b) for a, b in zip(first, second, strict=True)])
    mean, interval = logs["mean"] or 0.0, logs["interval"]
    bounds = None if interval is None else [math.exp(mean - interval), math.exp(mean + interval)]
    return {
        "means": [sum(errors) / len(errors) for errors in (first, second)],
        "ratio": math.exp(mean),
        "bounds": bounds,
    }


def claims_table(pairs: Sequence[dict[str, Any]]) -> str:
    rows: list[list[object]] = [["", "", "Pairs", "Arrived", "ALE cm", "Ratio", "TE cm", "Ratio"]]
    for pair in pairs:
        rows.append([pair["group"], " / ".join(pair["laws"]), pair["runs"], "{} / {}".format(*pair["arrived"])])
        for found in (pair[metric] for metric in _METRICS):
            bounds = " ({:.2f} to {:.2f})".format(*found["bounds"]) if found["bounds"] else ""
            rows[-1] += [" / ".join(f"{100 * mean:.2f}" for mean in found["means"]), f"{found['ratio']:.2f}{bounds}"]
    return (
        markdown_table(rows)
        + "A ratio is the geometric mean of the pairs', with its 95 % interval. It decides if that leaves out 1."
    )
