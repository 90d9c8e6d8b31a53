"""Our tracker and each peer on real recordings, one after the other on one core."""

import os
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from hal.recordings.recording import Recording, TimedPoses
from runtime.core.arrays import Floats
from runtime.values import StereoFrame
from runtime.vision.tracker import Tracker
from runtime.warmup import warm_up
from services.bench.peers import PEERS, PeerProcess, installed_peers
from services.bench.runner import Result
from services.offline.recordings import open_frames
from services.offline.tracking import aligned_rmse


def compare_on(path: Path) -> dict[str, Result]:
    os.sched_setaffinity(0, {cpu := max(os.sched_getaffinity(0))})
    warm_up()
    recording, spent = open_frames(path), 0.0
    tracker = Tracker(recording.rig)

    def ours(frame: StereoFrame) -> Floats | None:
        nonlocal spent
        started, tracks = time.process_time(), tracker.track(frame)
        spent += time.process_time() - started
        return None if tracks.lost else tracks.T_world_camera

    results = {"trajservo": _scored(recording, ours, lambda: spent)}
    for name in installed_peers():
        with closing(PeerProcess(name, recording.rig, cpu)) as peer:
            results[PEERS[name].title] = _scored(recording, peer, lambda: peer.processor_seconds)
    return results


def _scored(recording: Recording, track: Callable[[StereoFrame], Floats | None], spent: Callable[[], float]) -> Result:
    poses = {frame.t: track(frame) for frame in recording.frames()}
    tracked = {t: pose for t, pose in poses.items() if pose is not None}
    estimate = TimedPoses(np.array(list(tracked)), np.reshape(list(tracked.values()), (-1, 4, 4)))
    error = aligned_rmse(estimate, recording.truth) if recording.truth and tracked else None
    return {"frames": len(poses), "tracked": len(tracked), "cpu_ms": 1000 * spent() / len(poses), "rmse": error}
