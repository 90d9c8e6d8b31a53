"""The whole mount calibration of one drive."""

import math

import numpy as np

from calib.delay import fit_delay
from calib.drive import Drive
from calib.floor import fit_height
from calib.motion import MotionFit, fit_motion
from calib.result import Calibration
from runtime.core.geometry import camera_mount, wrap_angle
from runtime.core.mount import Mount
from runtime.errors import Refused

_COVERAGE = 2.05  # deviations in a 95 % interval, for about thirty blocks
_ANGLES = ("roll", "pitch", "yaw")
_MAX_ANGLE_INTERVAL_DEG = 0.5

# What the tracker gets wrong alike over a whole drive leaves no residual. Measured in the simulator.
_SCALE_BIAS = 0.004
_FLOOR_BIAS = 0.01
_ANGLE_BIAS = math.radians(0.02)
_TIME_BIAS = 0.0003


def calibrate_mount(drive: Drive, height: float | None = None) -> tuple[Calibration, MotionFit]:
    """Raises `Refused`, naming the motion that is missing, if the drive does not determine everything."""
    fit = fit_motion(drive)
    found, doubt = fit.values, fit.deviations
    values = {name: found[name] for name in ("x", "y", "track_width")}
    deviations = {name: doubt[name] for name in values}
    for side in ("left", "right"):
        values[f"{side}_radius"] = drive.wheel_radius * found[f"{side}_scale"]
        deviations[f"{side}_radius"] = drive.wheel_radius * doubt[f"{side}_scale"]
    if height is None:
        R = camera_mount(0, 0, 0, *(found[name] for name in _ANGLES))[:3, :3]
        values["z"], deviation = fit_height(drive.points @ R.T)
        deviations["z"] = math.hypot(
            deviation, values["z"] * math.hypot(3 * doubt["pitch"], doubt["roll"], _FLOOR_BIAS)
        )
    deviations = {name: math.hypot(value, _SCALE_BIAS * values[name]) for name, value in deviations.items()}
    for name in _ANGLES:
        values[f"{name}_deg"] = math.degrees(wrap_angle(found[name]))
        deviations[f"{name}_deg"] = math.degrees(math.hypot(doubt[name], _ANGLE_BIAS))
        if not (interval := _COVERAGE * deviations[f"{name}_deg"]) < _MAX_ANGLE_INTERVAL_DEG:
            motion = "straight driving" if name == "yaw" else "turning"
            raise Refused(f"the {name} is known only to {interval:.1f} deg: record more {motion}, with more in view")
    values["time_offset"] = found["time_offset"] + drive.applied_offset
    deviations["time_offset"] = math.hypot(doubt["time_offset"], _TIME_BIAS)

    delays = None
    if len(drive.commands) > 10 and np.any(drive.commands[:, 1:]):
        delays, delay_deviations = fit_delay(drive.commands, drive.wheels)
        deviations |= dict(zip(("dead_time", "lag"), delay_deviations.tolist(), strict=True))
    mount = {name: values.pop(name, height) for name in Mount.model_fields}
    calibration = Calibration(
        rig=drive.rig,
        mount=Mount.model_validate(mount),
        left_radius=values["left_radius"],
        right_radius=values["right_radius"],
        track_width=values["track_width"],
        time_offset=values["time_offset"],
        dead_time=None if delays is None else delays[0],
        lag=None if delays is None else delays[1],
        intervals={name: _COVERAGE * deviation for name, deviation in deviations.items()},
    )
    return calibration, fit
