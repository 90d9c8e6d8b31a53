"""Time and memory on one log's frames: ours and each peer's, one after the other, each in a new process."""

import math
import multiprocessing
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hal.sim.camera import D435, DEFAULT_MOUNT
from runtime.control.features import FeatureTrajectory
from runtime.control.full import FullServo
from runtime.control.guard import ObstacleGuard
from runtime.control.law import Observation, Prediction
from runtime.core.geometry import Pose2
from runtime.costmap.costmap import Costmap
from runtime.safety.supervisor import Supervisor
from runtime.trajectory.trajectory import Reference
from runtime.vision.mapping import Mapper
from runtime.vision.pyramid import Pyramid
from runtime.vision.tracker import Tracker
from runtime.vision.tracks import Tracks
from services.bench.peers import PEERS, PeerProcess, installed_peers
from services.bench.runner import Progress, Result
from services.config.tables import ServiceSettings
from services.logs.reader import Log, LoggedTick
from services.logs.replay import Playback
from services.robot.memory import load_kernels
from services.robot.realtime import Realtime

_STAGES: dict[str, list[tuple[type, str]]] = {
    "pyramids": [(Pyramid, "fill")],
    "matching and pose": [(Tracker, "_fit_near"), (Tracker, "_search")],
    "mapping": [(Tracker, "_update_map"), (Mapper, "catch_up")],
    "obstacles": [(Costmap, "update"), (ObstacleGuard, "look")],
    "control law": [(FullServo, "observe"), (FullServo, "command")],
    "safety": [(Supervisor, "filter")],
}
_LAW_FEATURES = 200


def resident_megabytes(process: int | str = "self", field: str = "VmRSS") -> float:
    status = dict(line.split(":", 1) for line in Path(f"/proc/{process}/status").read_text().splitlines())
    return int(status[field].split()[0]) * 1024 / 1e6


def _paced(log: Log) -> Iterator[LoggedTick]:
    """At the camera's rate, which leaves background threads their time, and caches as cold as on a robot."""
    origin = math.nan
    for tick in log.ticks():
        now = tick.messages["/timing"]["now"]
        origin = time.monotonic() - now if math.isnan(origin) else origin
        time.sleep(max(origin + now - time.monotonic(), 0))
        yield tick


def _measure(log: Log) -> Result:
    """Times run from image to command. The processor's also has what follows the command, but not the decoding."""
    times, own, playback = [], 0.0, Playback(log, log.setup)
    Realtime(ServiceSettings(realtime=False)).claim()
    start, decoding = time.process_time(), time.thread_time()
    for tick in _paced(log):
        playback.load(tick)
        started_cpu, latency = time.thread_time(), playback.loop.tick().compute_time
        times += [latency] if "frame_t" in tick.messages["/timing"] else []
        own += time.thread_time() - started_cpu
    other_threads = time.process_time() - start - (time.thread_time() - decoding)
    return _figures(times, own + other_threads, "self")


def _figures(seconds: list[float], processor_seconds: float, process: int | str) -> Result:
    times = dict(
        zip(("median_ms", "p99_ms", "max_ms"), (1000 * np.percentile(seconds, [50, 99, 100])).tolist(), strict=True)
    )
    memory = resident_megabytes(process, "VmHWM")
    return {"frames": len(seconds), **times, "cpu_ms": 1000 * processor_seconds / len(seconds), "memory_mb": memory}


def _pin() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def _ours(path: Path) -> Result:
    _pin()
    load_kernels()
    return _measure(Log(path)) | {"law_ms": _law_alone()}


def _stages(path: Path) -> Result:
    """In a run of its own, since the stopwatches take time too."""
    _pin()
    load_kernels()
    spent = defaultdict[str, float](float)

    def timed(stage: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any, **options: Any) -> Any:
            inner, started = sum(spent.values()), time.perf_counter()
            result = method(*arguments, **options)
            spent[stage] += time.perf_counter() - started - (sum(spent.values()) - inner)
            return result

        return run

    for stage, methods in _STAGES.items():
        for owner, name in methods:
            setattr(owner, name, timed(stage, getattr(owner, name)))  # the process ends with the measurement
    frames = _measure(Log(path))["frames"]
    return {"stages_ms": {stage: 1000 * spent[stage] / frames for stage in _STAGES}}


def _law_alone() -> float:
    random, count = np.random.default_rng(0), _LAW_FEATURES
    points = random.uniform([-2, -1, 2], [2, 1, 6], (count, 3))
    pixels = points[:, :2] / points[:, 2:] * D435.fx + [D435.cx, D435.cy]
    spreads = np.tile(0.01 * np.eye(2), (count, 1, 1)), np.tile(1e-5 * np.eye(3), (count, 1, 1))
    tracks = Tracks(0.0, np.eye(4), random.permutation(count), pixels, spreads[0], points, spreads[1])
    law, reference, times = FullServo(FeatureTrajectory(D435, DEFAULT_MOUNT, count)), Reference(Pose2(), 0.3, 0.1), []
    image = np.zeros((D435.height, D435.width), np.uint8)
    for _ in range(500):
        sight = Observation(
            replace(tracks, pixels=random.normal(pixels, 0.1)), image, DEFAULT_MOUNT, Pose2(), Pose2(), reference
        )
        started = time.perf_counter()
        law.command(Prediction(law.observe(sight), reference, 0.2, 1 / 30))
        times.append(time.perf_counter() - started)
    return 1000 * float(np.median(times))


def _theirs(path: Path, name: str) -> Result:
    log = Log(path)
    with closing(PeerProcess(name, log.rig, cpu=max(os.sched_getaffinity(0)))) as peer:
        tracked = sum(peer(frame) is not None for tick in _paced(log) if (frame := tick.frame()))
        return _figures(peer.seconds, peer.processor_seconds, peer.pid) | {"tracked": tracked}


def in_child(work: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def compare_speed(log: Path, progress: Progress) -> dict[str, Result]:
    results = {"trajservo, one core": in_child(_ours, log) | in_child(_stages, log)}
    for name in installed_peers():
        progress(len(results) / 3)
        results[f"{PEERS[name].title}, one core"] = _theirs(log, name)
    return results
