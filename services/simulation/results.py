"""A run, and the folder of files that it leaves."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from hal.recordings.recording import TimedPoses
from runtime.core.geometry import Pose2
from runtime.loop import Tick
from runtime.trajectory.trajectory import Trajectory
from services.offline.tracking import tum_text
from services.simulation.metrics import score
from services.simulation.plot import plot_trial
from services.simulation.scenario import Scenario
from services.simulation.trial import Trial
from services.simulation.video import video_writer
from services.storage.files import atomic_path, write_text

RESULT_VERSION = 1

Run = Callable[[Callable[[Tick], object], Path, bool], Trial]
"""Drives in one of the simulators, given what watches each tick, the log's path, and whether it is to hold images."""


def simulate_into(
    folder: Path,
    name: str,
    route: Trajectory,
    scenario: Scenario,
    has_video: bool,
    has_images: bool,
    progress: Callable[[float], None],
    run: Run,
) -> dict[str, Any]:
    files = {"plot": folder / "path.png", "poses": folder / "poses.tum", "metrics": folder / "result.json"}
    files |= {"video": folder / "camera.mp4"} if has_video else {}
    files["log"] = folder / "run.mcap"
    with ExitStack() as stack:
        film = stack.enter_context(video_writer(files["video"], scenario.camera.rate_hz)) if has_video else None
        log = stack.enter_context(atomic_path(files["log"]))
        log.touch()  # a route that is refused is never logged

        def watch(tick: Tick) -> None:
            progress(tick.step.route_time / route.duration if tick.step else 0)
            if film:
                film(tick)

        trial = run(watch, log, has_images)

    result = {"version": RESULT_VERSION, "route": name, "state": trial.state, "reason": trial.reason, **score(trial)}
    result |= {"holds": trial.holds, "settings": scenario.model_dump(mode="json")}
    poses = np.array([Pose2(*pose).matrix() for pose in trial.samples[["x", "y", "yaw"]].tolist()])
    write_text(files["poses"], tum_text(TimedPoses(trial.samples["t"], poses)))
    write_text(files["metrics"], json.dumps(result, indent=2) + "\n")
    plot_trial(trial, f"{name} by {scenario.controller}, {Path(scenario.world).stem} {scenario.seed}", files["plot"])
    return result | {"files": {kind: str(path) for kind, path in files.items()}}
