"""Routes into things, which must stop short, and open routes, which must not stop."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hal.sim import textures
from hal.sim.rooms import Room
from hal.sim.scene import Scene
from hal.sim.worlds import WORLDS
from runtime.core.geometry import Pose2
from runtime.trajectory.trajectory import Trajectory
from services.bench.runner import Job, Result
from services.bench.tables import grouped, markdown_table
from services.bench.tracking import FIRST_SEED, LONG, SHORT, place
from services.simulation.metrics import score
from services.simulation.scenario import Scenario
from services.simulation.trial import run_trial

THINGS: dict[str, Callable[[Room, Pose2], Room]] = {
    "painted wall": lambda room, where: room.with_wall(where),
    "plain box": lambda room, where: room.with_box(where),
    "thin-legged chair": lambda room, where: room.with_chair(where),
    "stair's edge": lambda room, where: room.with_stairs(where.x),
    "door sill": lambda room, where: room.with_sill(where.x),  # which is to be crossed
}
_DISTANCE = 2.5
_FAST = {"follower": {"limits": {"cruise_speed": 0.5}}}
_OPEN_WORLDS = list(dict.fromkeys([*WORLDS, "home"]))


def room_with(thing: str, seed: int, distance: float = _DISTANCE) -> Scene:
    """The thing stands about `distance` ahead, askew. Every third floor is wholly plain."""
    random = np.random.default_rng([seed, 7])
    room = Room(seed, floor=textures.wood if seed % 3 else textures.lino).with_pictures()
    return THINGS[thing](room, Pose2(distance, random.uniform(-0.15, 0.15), random.uniform(-0.5, 0.5))).scene()


def obstacle_jobs(count: int, kilometres: float, photographs: Path | None) -> list[Job]:
    things = [_job(thing, None, {"seed": FIRST_SEED + n}) for thing in THINGS for n in range(count)]
    return _passing_jobs(count) + things + _open_jobs(1000 * kilometres, photographs)


def _job(label: str, route: str | None, scenario: dict[str, Any]) -> Job:
    return {"group": "", "label": label, "route": route, "scenario": scenario | _FAST}


def _passing_jobs(count: int) -> list[Job]:
    """The person reaches the route from 1.5 s before the robot would, to the very same moment. The last two walk
    into its side."""
    jobs = []
    for n in range(count):
        route, person = SHORT[n % len(SHORT)], "person, from outside the view" if n > 3 else "person"
        for label, change in (("parcel", {"parcel": [5.5, 9.0]}), (person, {"crossing": [5.5, 4.0 + 0.3 * n]})):
            jobs.append(_job(label, route, place(route, n // len(SHORT), None) | change))
    return jobs


def _open_jobs(metres: float, photographs: Path | None) -> list[Job]:
    jobs, lengths = [], {route: Trajectory.named(route).length for route in LONG}
    for n in itertools.count():
        if metres <= 0:
            break
        lap, world = n // len(_OPEN_WORLDS), _OPEN_WORLDS[n % len(_OPEN_WORLDS)]
        route, pictures = LONG[(n + lap) % len(LONG)], str(photographs) if photographs and lap % 2 else None
        jobs.append(_job(f"open {world}", route, {"world": world, "seed": FIRST_SEED + n, "textures": pictures}))
        metres -= lengths[route]
    return jobs


def run_obstacle_job(job: Job) -> Result:
    scenario, events = Scenario.model_validate(job["scenario"]), list[str]()
    limits, scene = scenario.follower.limits, None if job["route"] else room_with(job["label"], scenario.seed)
    route = Trajectory.from_waypoints([(_DISTANCE + 1, 0)], limits) if scene else Trajectory.named(job["route"], limits)
    trial = run_trial(route, scenario, lambda tick: events.append(tick.event.name if tick.event else ""), scene=scene)
    stops = sum(name == "obstacle" for name, _ in itertools.groupby(events))
    metres = float(np.hypot(np.diff(trial.samples["x"]), np.diff(trial.samples["y"])).sum())
    return {"state": trial.state, "reason": trial.reason, "stops": stops, "metres": metres, **score(trial)}


def obstacle_table(runs: list[Result]) -> str:
    rows: list[list[object]] = [["", "Arrived", "Stopped for an obstacle", "Least clearance cm", "Driven m"]]
    for label, group in grouped(runs)[""].items():
        counts = sum(run["state"] == "arrived" for run in group), sum(run["stops"] > 0 for run in group)
        clearance, metres = min(run["clearance"] for run in group), math.fsum(run["metres"] for run in group)
        rows.append([label, *(f"{count}/{len(group)}" for count in counts), f"{100 * clearance:.0f}", f"{metres:.0f}"])
    return markdown_table(rows)
