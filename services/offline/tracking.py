"""Run the tracker over a recording, and judge it against the ground truth."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from hal.recordings.recording import Recording, TimedPoses
from runtime.core.arrays import Floats
from runtime.vision.tracker import Tracker

_MAX_TRUTH_GAP = 0.06


@dataclass(frozen=True)
class TrackingResult:
    estimate: TimedPoses
    statistics: dict[str, float | None]
    losses: dict[float, str]  # the time and reason of each loss


def track_recording(recording: Recording, progress: Callable[[float], None] = lambda _: None) -> TrackingResult:
    tracker = Tracker(recording.rig)
    times, poses, costs, counts = [], [], [], []
    sightings: Counter[int] = Counter()
    losses, was_lost, restarts, steps = {}, True, 0, 0
    for frame in recording.frames():
        started = time.perf_counter()
        tracks = tracker.track(frame)
        costs.append(1000 * (time.perf_counter() - started))
        if not tracks.lost:
            steps += not was_lost and tracks.restarts == restarts
            times.append(frame.t)
            poses.append(tracks.T_world_camera)
            counts.append(len(tracks.ids))
            sightings.update(tracks.ids.tolist())
        elif not was_lost or len(costs) == 1:
            losses[frame.t] = tracks.reason
        was_lost, restarts = tracks.lost, tracks.restarts
        progress(len(costs) / recording.count)

    estimate = TimedPoses(np.array(times), np.reshape(poses, (-1, 4, 4)))
    statistics = {
        "frames": len(costs),
        "tracked_frames": len(times),
        "restarts": restarts,
        "steps_followed": steps,  # from one frame to the next, in one map
        "landmarks": len(sightings),
        "landmarks_per_frame": float(np.mean(counts or [0])),
        "frames_per_landmark": sum(counts) / max(len(sightings), 1),
        "median_time_ms": float(np.median(costs or [0])),
        "distance": float(np.linalg.norm(np.diff(estimate.poses[:, :3, 3], axis=0), axis=1).sum()),
        "rmse": aligned_rmse(estimate, recording.truth) if recording.truth else None,
    }
    return TrackingResult(estimate, statistics, losses)


def aligned_rmse(estimate: TimedPoses, truth: TimedPoses) -> float | None:
    """Position error after the best rigid alignment, with no scale (Umeyama 1991), where there is truth."""
    nearest = np.rint(np.interp(estimate.t, truth.t, np.arange(len(truth.t)))).astype(int)
    covered = np.abs(truth.t[nearest] - estimate.t) < _MAX_TRUTH_GAP
    if np.count_nonzero(covered) < 3:
        return None
    ours = estimate.poses[covered, :3, 3]
    true: Floats = np.column_stack([np.interp(estimate.t[covered], truth.t, x) for x in truth.poses[:, :3, 3].T])
    ours, true = ours - ours.mean(axis=0), true - true.mean(axis=0)
    U, _, Vt = np.linalg.svd(ours.T @ true)
    U[:, 2] *= np.linalg.det(U @ Vt)
    return float(np.sqrt(np.mean(np.sum((ours @ U @ Vt - true) ** 2, axis=1))))


def tum_text(poses: TimedPoses) -> str:
    lines = []
    for t, pose in zip(poses.t, poses.poses, strict=True):
        values = [t, *pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat()]
        lines.append(" ".join(f"{value:.9f}" for value in values) + "\n")
    return "".join(lines)
