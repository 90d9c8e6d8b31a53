"""Any recording, our own logs included, as frames to track or as a drive to calibrate from."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from calib.drive import Drive, Sightings, wheel_travel
from hal.recordings.opening import open_recording
from hal.recordings.recording import Recording
from runtime.errors import InputError
from runtime.values import StereoFrame
from runtime.vision.tracker import Tracker
from services.logs.reader import Log, is_log

Progress = Callable[[float], None]


def open_frames(path: Path, calibration: Path | None = None) -> Recording:
    if not is_log(path):
        return open_recording(path, calibration)
    log = Log(path)
    if not log.has_images:
        raise InputError(f"{path} holds no images: record with log.images = true, or sim --images")

    def frames() -> Iterator[StereoFrame]:
        return filter(None, (tick.frame() for tick in log.ticks()))

    first = next(log.ticks(), None)
    return Recording(log.rig, max(round(15 / max(first.share, 1e-6)), 1) if first else 1, frames)


def read_drive(path: Path, geometry: tuple[float, float] | None, calibration: Path | None, progress: Progress) -> Drive:
    """`geometry` is the wheel radius and track width behind a bag's odometry. A log holds its own."""
    if is_log(path):
        return _logged_drive(Log(path), progress)
    recording = open_recording(path, calibration)
    if recording.odometry is None:
        raise InputError(f"{path} holds no wheel odometry: use trajservo calibrate record, or a ROS bag with /odom")
    if geometry is None:
        raise InputError(f"{path} does not say how large the wheels are: give --config, with the robot's [base] table")
    tracker, sightings = Tracker(recording.rig), Sightings()
    for index, frame in enumerate(recording.frames()):
        sightings.add_tracks(tracker.track(frame))
        progress(index / recording.count)
    commands = np.zeros((0, 3)) if recording.commands is None else recording.commands
    wheels = wheel_travel(recording.odometry, geometry[1])
    return Drive(recording.rig, *sightings.arrays(), wheels, commands, *geometry)


def _logged_drive(log: Log, progress: Progress) -> Drive:
    if log.setup.head and log.setup.head.gaze:
        raise InputError(f"the head moved during {log.path}: use trajservo calibrate record, which holds it still")
    sightings, readings, commands = Sightings(), {}, []
    for tick in log.ticks():
        timing, command = tick.messages["/timing"], tick.messages["/command"]
        commands.append((timing["sent_at"], command["v"], command["omega"]))
        if seen := tick.messages.get("/features"):
            pose, points = np.reshape(seen["T_world_camera"], (4, 4)), np.reshape(seen["points"], (-1, 3))
            sightings.add(timing["frame_t"], pose, seen["restarts"], seen["ids"], points)
        if wheels := tick.messages.get("/wheels"):
            readings[wheels["t"]] = wheels["wheel_travel"] or [wheels[name] for name in ("x", "y", "yaw")]
        progress(tick.share)
    base, rows = log.setup.base, np.array([[t, *values] for t, values in sorted(readings.items())] or np.zeros((0, 3)))
    rows = rows[np.isfinite(rows).all(axis=1)]
    return Drive(
        log.rig,
        *sightings.arrays(),
        rows if rows.shape[1] == 3 else wheel_travel(rows, base.track_width),
        np.reshape(commands, (-1, 3)),
        base.wheel_radius,
        base.track_width,
        log.setup.time_offset,
    )
