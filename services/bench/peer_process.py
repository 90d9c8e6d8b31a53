"""The whole of a peer's process. It is run as a script, and imports nothing of ours, so its memory is the peer's own.

It reads pickles on standard input: the peer's name, the rig and the settings, then one (t, left, right) for each frame.
"""

import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

Track = Callable[[], Any]  # gives T_world_camera, a position with a quaternion, or None
Prepare = Callable[[float, Any, Any], Track]


def _orbslam3(rig: dict[str, Any], files: dict[str, str]) -> Prepare:
    package = import_module("pyorbslam3")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            (Path(folder) / name).write_text(text)
        slam = package.Slam(Path(folder, "words.txt"), Path(folder, "settings.yaml"), package.Sensor.STEREO)

    def prepare(t: float, left: Any, right: Any) -> Track:
        return lambda: np.array(seen.pose_wc, float) if (seen := slam.track_stereo(left, right, t)).pose_valid else None

    return prepare


def _cuvslam(rig: dict[str, Any], _: dict[str, str]) -> Prepare:
    package, size, offsets = import_module("dim_odom"), (rig["width"], rig["height"]), {"right": rig["baseline"]}
    cameras = [{"frame_id": eye, "rectified": True} for eye in ("left", "right")]
    settings = {"camera_mode": "stereo", "use_gpu": False, "cameras": cameras, "rig_frame_id": "left"}
    # Its gates are for a walking robot, and would drop a car's frames.
    settings |= {"output_frame_id": "left", "speed_gate_max_linear": 1e3, "speed_gate_max_angular": 1e3}
    tracker = package.CuvslamOdometry(
        settings, tf=lambda parent, child: ((offsets.get(child, 0.0) - offsets.get(parent, 0.0), 0, 0), (0, 0, 0, 1))
    )
    for eye in ("left", "right"):
        lens = [rig["fx"], 0, rig["cx"], 0, rig["fy"], rig["cy"], 0, 0, 1]
        tracker.handle_camera_info(package.CameraModel(0, eye, *size, [0.0] * 5, lens))

    def prepare(t: float, left: Any, right: Any) -> Track:
        """The binding copies images slowly, which is not cuVSLAM's doing, and is not timed."""
        pair = (("left", left), ("right", right))
        images = [
            package.ImageFrame(round(1e9 * t) + 1, eye, *size, "mono8", size[0], image.tobytes()) for eye, image in pair
        ]

        def track() -> Any:
            seen = [tracker.handle_image(image) for image in images][-1]
            return seen and (seen.translation, seen.rotation_xyzw)

        return track

    return prepare


def _serve() -> None:
    answers, quiet = os.fdopen(os.dup(1), "wb"), os.open(os.devnull, os.O_WRONLY)
    os.dup2(quiet, 1)
    name, rig, files = pickle.load(sys.stdin.buffer)
    answer: object
    prepare, answer, own = {"orbslam3": _orbslam3, "cuvslam": _cuvslam}[name](rig, files), None, 0.0
    start = time.process_time() - time.thread_time()
    while True:
        pickle.dump(answer, answers)
        answers.flush()
        track = prepare(*pickle.load(sys.stdin.buffer))
        started, started_cpu = time.perf_counter(), time.thread_time()
        pose = track()
        own += time.thread_time() - started_cpu
        answer = pose, time.perf_counter() - started, own + time.process_time() - time.thread_time() - start


if __name__ == "__main__":
    try:
        _serve()
    finally:
        os._exit(0)  # ORB-SLAM3 may hang or crash when it is freed
