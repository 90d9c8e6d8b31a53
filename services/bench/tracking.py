"""The closed-loop runs of the tracking, stress and ablation tables. Seeds from 100 on were not used in tuning."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hal.sim.worlds import WORLDS
from runtime.trajectory.named import NAMED_ROUTES
from runtime.trajectory.trajectory import Trajectory
from services.bench.ablations import ABLATIONS
from services.bench.peers import PEER_CONTROLLERS, peer_for
from services.bench.runner import Job, Result
from services.simulation.metrics import score
from services.simulation.scenario import Scenario
from services.simulation.trial import run_trial

FIRST_SEED = 100
SHORT = [name for name in NAMED_ROUTES if name.startswith("S")]
LONG = [name for name in NAMED_ROUTES if name.startswith("L")]

_BLIND = ("wheels", "truth")  # image noise cannot touch these
_STRESSES: dict[str, dict[str, Any]] = {
    "0.6 m/s": {"follower": {"limits": {"cruise_speed": 0.6}}},
    "250 ms dead time": {"body": {"dead_time": 0.25}},
    "10 % dropped frames": {"camera": {"drop_rate": 0.1}},
    "a third of the view moving": {"obstacle_width": 1.3},
    "a 10 cm shove": {"shoves": [[6.0, 0.1]]},
}


def place(route: str, repeat: int, textures: Path | None) -> dict[str, Any]:
    """Every controller meets the same worlds. They take turns, and every second one has photographs."""
    turn = list(NAMED_ROUTES).index(route) + repeat
    photographs = str(textures) if textures and turn % 2 else None
    return {"world": list(WORLDS)[turn % len(WORLDS)], "seed": FIRST_SEED + turn + 10 * repeat, "textures": photographs}


def _job(group: str, label: str, route: str, repeat: int, textures: Path | None, **scenario: Any) -> Job:
    return {"group": group, "label": label, "route": route, "scenario": place(route, repeat, textures) | scenario}


def tracking_jobs(
    controllers: Sequence[str], routes: Sequence[str], noises: Sequence[float], repeats: int, textures: Path | None
) -> list[Job]:
    return [
        _job(
            f"{'short' if route in SHORT else 'long'}, noise {noise:g}",
            name,
            route,
            repeat,
            textures,
            controller="truth" if name in PEER_CONTROLLERS else name,
            camera={"noise": noise},
        )
        for noise in noises
        for route in routes
        for name in controllers
        for repeat in range(repeats)
        if name not in _BLIND or noise == noises[0]
    ]


def stress_jobs(routes: Sequence[str], repeats: int, textures: Path | None) -> list[Job]:
    return [
        _job("stress", label, route, repeat, textures, **change)
        for label, change in _STRESSES.items()
        for route in routes
        for repeat in range(repeats)
    ]


def ablation_jobs(routes: Sequence[str], repeats: int, textures: Path | None) -> list[Job]:
    cameras = {"noise 0.06": {"noise": 0.06}, "a camera bent by 0.15 px": {"disparity_error": 0.15}}
    return [
        _job(group, label, route, repeat, textures, camera=camera)
        for group, camera in cameras.items()
        for label in ("uts-full", *ABLATIONS)
        if label == "uts-full" or ("disparity" in label) == ("bent" in group)
        for route in routes
        for repeat in range(repeats)
    ]


def run_job(job: Job) -> Result:
    scenario = Scenario.model_validate(job["scenario"])
    route = Trajectory.named(job["route"], scenario.follower.limits)
    with ExitStack() as stack:
        if job["label"] in ABLATIONS:
            stack.enter_context(ABLATIONS[job["label"]]())
        trial = run_trial(route, scenario, peer=stack.enter_context(peer_for(job["label"], scenario.camera.rig)))
    return {"state": trial.state, "reason": trial.reason, **score(trial)}
