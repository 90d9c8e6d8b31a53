"""Routes through buildings that others modelled, with every effect of the camera on."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from hal.engine.building import Building
from hal.engine.files import load_building
from hal.engine.shapes import RAMP_LENGTH
from hal.world_names import PAINTED_ROOM
from runtime.core.geometry import Pose2
from runtime.core.limits import Limits
from runtime.errors import InputError, Refused
from runtime.planning.planner import plan_route
from runtime.trajectory.trajectory import Trajectory
from services.bench.peers import PEER_CONTROLLERS, peer_for
from services.bench.runner import Job, Result
from services.bench.tables import markdown_table
from services.simulation.building_trial import furnished, run_in_building
from services.simulation.metrics import score
from services.simulation.results import simulate_into
from services.simulation.scenario import Scenario
from services.simulation.trial import Trial

LIMITS = Limits(cruise_speed=0.45)
LENGTHS = (10.0, 20.0)
RUNS = {"warehouse": 10, "hospital": 10, "scanned_room": 3, "uneven": 2, "wall": 3}

_PLANNED_RADIUS = 0.35  # the robot's 0.2, and room to stray
_END_ROOM = 0.8
_TURNING_ROOM = 0.32
_ATTEMPTS = 300
_QUARTER = math.pi / 2

# The painted wall is at x = 0. Each case has its start, and waypoints from there.
_WALL_CASES: dict[str, tuple[Pose2, list[tuple[float, ...]]]] = {
    "facing": (Pose2(-2.5, 0, 0), [(1.5, 0, 0)]),
    "parked": (Pose2(-0.7, 0, 0), [(0, 0, _QUARTER), (0, 0, math.pi), (-2, 0, math.pi)]),
    "turning": (Pose2(-3.5, 2.5, -_QUARTER), [(1.5, 0, 0), (2.5, 1, _QUARTER), (2.5, 2.5, _QUARTER)]),
}

_building = cache(load_building)


def building_jobs(worlds: Path, groups: Sequence[str], first_seed: int, most: int | None) -> list[Job]:
    jobs = []
    for group in groups:
        for index in range(min(most, RUNS[group]) if most and group == "wall" else most or RUNS[group]):
            label = list(_WALL_CASES)[index] if group == "wall" else ""
            folder = worlds / (("warehouse", "hospital")[index % 2] if group == "uneven" else group)
            world = PAINTED_ROOM if group == "wall" else str(_world_file(folder))
            jobs.append({"group": group, "label": label, "world": world, "seed": first_seed + index})
    return jobs


def _world_file(folder: Path) -> Path:
    for pattern in ("worlds/*.world", "worlds/*.sdf", "*.world", "*.glb"):
        if found := sorted(folder.glob(pattern)):
            return found[0].resolve()
    raise InputError(f"{folder} holds no .world or .glb: give the folder that has warehouse, hospital and scanned_room")


def random_route(building: Building, seed: int, has_ramp: bool = False) -> tuple[Pose2, Trajectory, float]:
    """The start, a route from there over free floor, and how far along it a ramp would fit (0 if nowhere)."""
    random, points, floor = np.random.default_rng([seed, 41]), building.open_floor(_END_ROOM), building.floor_map
    for _ in range(_ATTEMPTS if len(points) else 0):
        here, there = random.choice(points, 2).tolist()
        if not 0.7 * LENGTHS[0] < math.dist(here, there) < 0.9 * LENGTHS[1]:
            continue
        try:
            path = plan_route(floor, Pose2(*here), tuple(there), _PLANNED_RADIUS, LIMITS).path
            x, y = next(point for point in path - here if math.hypot(*point) > 0.3)
            start = Pose2(here[0], here[1], math.atan2(y, x))
            route = plan_route(floor, start, tuple(there), _PLANNED_RADIUS, LIMITS).route
        except Refused:
            continue
        if LENGTHS[0] <= route.length <= LENGTHS[1] and ((straight := _straight_part(route)) or not has_ramp):
            return start, route, straight
    raise InputError(f"no route of {LENGTHS[0]:g} to {LENGTHS[1]:g} m was found: check that the world is that large")


def _straight_part(route: Trajectory) -> float:
    travelled = np.append(0, np.cumsum(np.hypot(np.diff(route.x), np.diff(route.y))))
    for middle in np.arange(RAMP_LENGTH + 2, route.length - RAMP_LENGTH, 0.5):
        if np.ptp(route.yaw[np.abs(travelled - middle) < RAMP_LENGTH / 2 + 0.3]) < 0.15:
            return float(middle)
    return 0.0


def random_turns(building: Building, seed: int) -> tuple[Pose2, Trajectory]:
    """A whole turn on the spot, and half of one back."""
    random, points = np.random.default_rng([seed, 42]), building.open_floor(_TURNING_ROOM)
    if not len(points):
        raise InputError("the scanned room has no floor to turn on: check that it is in metres, and upright")
    (x, y), yaw, side = random.choice(points).tolist(), random.uniform(-math.pi, math.pi), random.choice([-1, 1])
    turns = [(0, 0, side * quarters * _QUARTER) for quarters in (1, 2, 3, 4, 3, 2)]
    return Pose2(x, y, yaw), Trajectory.from_waypoints(turns, LIMITS)


def drive_in_building(job: Job) -> Result:
    building, group, seed = _building(job["world"]), job["group"], job["seed"]
    options = {"world": job["world"], "seed": seed, "follower": {"limits": LIMITS}, **job.get("scenario", {})}
    if group == "wall":
        start, waypoints = _WALL_CASES[job["label"]]
        route = Trajectory.from_waypoints(waypoints, LIMITS)
    elif group == "scanned_room":
        start, route = random_turns(building, seed)
    else:
        start, route, straight = random_route(building, seed, group == "uneven")
        options |= {"sills": (2.0, route.length - 1), "ramps": (straight,)} if group == "uneven" else {}
    name = job.get("controller", "uts-full")
    scenario = Scenario(**options, start=start, controller="truth" if name in PEER_CONTROLLERS else name)
    with peer_for(name, scenario.camera.rig) as peer:
        drive = partial(run_in_building, route, scenario, furnished(route, scenario, building), peer=peer)
        return _driven(job, route, scenario, drive) | {"length": route.length, "start": list(start)}


def _driven(job: Job, route: Trajectory, scenario: Scenario, drive: Callable[..., Trial]) -> Result:
    if folder := job.get("save"):
        name = "-".join(filter(None, [job["group"], job["label"], str(job["seed"])]))
        result = simulate_into(Path(folder) / name, name, route, scenario, False, True, lambda _: None, drive)
        del result["settings"]
    else:
        trial = drive()
        result = {"state": trial.state, "reason": trial.reason, "holds": trial.holds, **score(trial)}
    return result


def buildings_report(runs: Sequence[Result]) -> str:
    """A run that did not arrive stays in every figure."""
    groups: dict[str, list[Result]] = {}
    for run in runs:
        groups.setdefault(f"{run['group']} {run['label']}".strip(), []).append(run)
    rows: list[list[object]] = [["", "Arrived", "Contacts", "Metres", "Lateral RMS cm", "End error cm", "Holds"]]
    for name, group in groups.items():
        arrived, contacts = sum(run["state"] == "arrived" for run in group), sum(run["clearance"] < 0 for run in group)
        errors = (100 * np.array([run[key] for run in group]) for key in ("ale", "te"))
        holds = sum((Counter(run["holds"]) for run in group), Counter[str]())
        rows.append(
            [
                name,
                f"{arrived}/{len(group)}",
                contacts,
                f"{sum(run['length'] for run in group):.0f}",
                *(f"{values.mean():.1f} ({values.max():.1f})" for values in errors),
                ", ".join(f"{event} {count}" for event, count in holds.most_common()),
            ]
        )
    failures = [
        f"{run['group']} {run['label'] or run['seed']}: {run['state']}, {run['reason']}"
        for run in runs
        if run["state"] != "arrived"
    ]
    return "\n".join([markdown_table(rows), "Errors are means, with the worst in brackets.", *failures])
