"""Speed on the floor: short routes, and a box on a straight one, with a base that allows it."""

from pathlib import Path
from typing import Any

import numpy as np

from runtime.trajectory.trajectory import Trajectory
from services.bench.runner import Job, Result
from services.bench.tables import grouped, markdown_table
from services.bench.tracking import SHORT, place
from services.simulation.metrics import score
from services.simulation.scenario import Scenario
from services.simulation.trial import run_trial

_QUICK_BASE = {"max_speed": 1.4, "max_acceleration": 2.0, "max_turn_rate": 3.0, "max_turn_acceleration": 7.0}
_ROBOTS: dict[float, dict[str, Any]] = {
    0.7: {"follower": {"limits": {"cruise_speed": 0.7, "max_speed": 0.8}}},
    1.2: {
        "follower": {"limits": {"cruise_speed": 1.2, **_QUICK_BASE}},
        "body": {"max_wheel_speed": 1.8, "max_wheel_acceleration": 3.0},
    },
}
_RATES = (30, 60)
_STRAIGHT, _BOX_AT, _BOX_UNTIL = 8.0, 6.0, 13.0  # metres, metres and seconds


def fast_jobs(textures: Path | None, is_quick: bool) -> list[Job]:
    cases = [(1.2, 30)] if is_quick else [(speed, rate) for speed in _ROBOTS for rate in _RATES]
    return [
        {
            "group": f"{speed:g} m/s, {rate} Hz",
            "label": label,
            "route": route,
            "scenario": place(route, 0, textures) | _ROBOTS[speed] | {"camera": {"rate_hz": rate}},
        }
        for speed, rate in cases
        for label in ("route", "box")
        for route in SHORT[: 1 if is_quick else None]
    ]


def run_fast(job: Job) -> Result:
    """A run at a box takes only its world from the named route."""
    scenario = Scenario.model_validate(job["scenario"])
    route = Trajectory.named(job["route"], scenario.follower.limits)
    if job["label"] == "box":
        route = Trajectory.from_waypoints([(_STRAIGHT, 0)], scenario.follower.limits)
        scenario = scenario.model_copy(update={"parcel": (float(np.interp(_BOX_AT, route.x, route.t)), _BOX_UNTIL)})
    trial = run_trial(route, scenario)
    top_speed = float(trial.samples["v"].max())
    return {"state": trial.state, "reason": trial.reason, "holds": trial.holds, "top_speed": top_speed, **score(trial)}


def fast_table(runs: list[Result]) -> str:
    rows: list[list[object]] = [
        ["", "Arrived", "Top speed m/s", "ALE cm", "TE cm", "Stopped for the box", "From m/s", "Least room cm"]
    ]
    for name, labels in grouped(runs).items():
        routes, boxes = labels["route"], labels["box"]
        errors = (100 * np.array([run[key] for run in routes]) for key in ("ale", "te"))
        speeds, at_boxes = ([run["top_speed"] for run in group] for group in (routes, boxes))
        rows.append(
            [
                name,
                f"{sum(run['state'] == 'arrived' for run in routes)}/{len(routes)}",
                f"{min(speeds):.2f} to {max(speeds):.2f}",
                *(f"{values.mean():.1f} ({values.max():.1f})" for values in errors),
                f"{sum('obstacle' in run['holds'] for run in boxes)}/{len(boxes)}",
                f"{min(at_boxes):.2f}",
                f"{100 * min(run['clearance'] for run in boxes):.0f}",
            ]
        )
    return markdown_table(rows) + "Errors are means, with the worst in brackets."
