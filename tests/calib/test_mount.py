"""The solver on drives with a made-up tracker, so that many mounts are quick. Rendered ones are in test_calibrate."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calib.drive import Drive, calibration_pattern, wheel_travel
from calib.mount import calibrate_mount
from hal.sim.base import SimBase
from hal.sim.body import Body, BodySettings
from hal.sim.camera import D435
from runtime import Limits, Trajectory
from runtime.core.geometry import invert, rigid
from runtime.core.mount import Mount
from runtime.errors import Refused
from services.bench.calibration import errors_of


def made_up_drive(route, mount, seed=0, offset=0.02, has_floor=True, from_odometry=False):
    body, random, T = Body(BodySettings(dead_time=0.15), seed), np.random.default_rng(seed), mount.matrix()
    base, poses, wheels, commands = SimBase(body), [], [], []
    times = np.arange(0, route.duration + 1, 0.035)
    for t in times:
        body.advance_to(t)
        reading = base.read()
        wheels.append((t, reading.odometry.x, reading.odometry.y, reading.odometry.yaw, *reading.wheel_travel))
        commands.append((t, *route.at(t)[1:]))
        base.command(*commands[-1][1:])
        noise = rigid(Rotation.from_rotvec(random.normal(0, 5e-5, 3)).as_matrix(), random.normal(0, 2e-4, 3))
        poses.append(invert(T) @ body.pose.matrix() @ T @ noise)
    points = random.uniform([0.5, -2, 0], [3, 2, 1.5], (900, 3))
    points[: 300 * has_floor, 2] = random.normal(0, 0.002, 300 * has_floor)
    wheels = np.array(wheels)
    travel = wheel_travel(wheels[:, :4], 0.23) if from_odometry else wheels[:, [0, 4, 5]]
    seen = (points - T[:3, 3]) @ T[:3, :3]
    left, right = np.multiply(0.035, body.wheel_sizes)
    truth = {"left_radius": left, "right_radius": right, "track_width": body.track_width, "time_offset": offset}
    drive = Drive(D435, times - offset, np.array(poses), 0 * times, seen, travel, np.array(commands), 0.035, 0.23)
    return drive, mount.model_dump() | truth | {"dead_time": 0.15}


PATTERN = calibration_pattern(Limits())
MOUNTS = [
    Mount(x=0.3, y=-0.3, z=0.6, roll_deg=5, pitch_deg=25, yaw_deg=-30),
    Mount(x=-0.2, y=0, z=0.3, yaw_deg=170),
    Mount(x=0.1, y=0.1, z=0.4, roll_deg=175, pitch_deg=-10, yaw_deg=90),
]


@pytest.mark.parametrize("seed", range(3))
def test_any_mount_is_found_with_no_guess(seed):
    drive, truth = made_up_drive(PATTERN, MOUNTS[seed], seed, offset=0.15 * (seed - 1), from_odometry=seed == 2)
    calibration, _ = calibrate_mount(drive)
    for name, error in errors_of(calibration, truth).items():
        limit = 0.05 if "deg" in name else 2e-4 if "radius" in name else 0.007 if "time" in name else 0.003
        # These intervals allow for a floor that mirrors and a bent camera, which made-up drives have not.
        widest = 0.03 * calibration.mount.z if name == "z" else 4e-4 if "radius" in name else limit
        assert abs(error) < 2 * min(calibration.intervals[name], limit), name
        assert calibration.intervals[name] < widest, name


@pytest.mark.parametrize(
    ("route", "missing"),
    [
        (Trajectory.from_waypoints([(2, 0, 0), (0, 0, 0)]), "lacks turning"),
        (Trajectory.from_waypoints([(0, 0, 3), (0, 0, 0), (0, 0, -3)]), "lacks straight driving"),
        (Trajectory.from_timed([(t, math.sin(t / 4), 1 - math.cos(t / 4)) for t in range(25)]), "lacks a mix"),
        (Trajectory.from_timed([(0, 0, 0), (5, 0, 0)]), "lacks turning .* and straight driving"),
    ],
)
def test_a_drive_that_leaves_something_open_is_refused(route, missing):
    with pytest.raises(Refused, match=missing):
        calibrate_mount(made_up_drive(route, Mount())[0])


def tilted(drive, mount, angles, in_world=False):
    turns = np.array([rigid(R, [0, 0, 0]) for R in Rotation.from_rotvec(angles).as_matrix()])
    T = mount.matrix()
    turns = invert(T) @ turns @ T
    return replace(drive, poses=turns @ drive.poses if in_world else drive.poses @ turns)


@pytest.mark.parametrize("seed", range(3))
def test_a_rocking_mast_leaves_the_angles_exact(seed):
    drive, truth = made_up_drive(PATTERN, MOUNTS[seed], seed)
    rocking = np.radians(0.3) * np.sin(np.outer(drive.t, [13.0, 17.0, 0.0]))
    errors = errors_of(calibrate_mount(tilted(drive, MOUNTS[seed], rocking))[0], truth)
    assert [errors[f"{name}_deg"] for name in ("roll", "pitch", "yaw")] == pytest.approx([0, 0, 0], abs=0.015)


def test_a_change_of_slope_does_not_tilt_the_mount():
    drive, truth = made_up_drive(PATTERN, MOUNTS[0])
    slope = np.radians(4) * np.outer(np.clip(drive.t - 33, 0, 1), [0, 1, 0])
    errors = errors_of(calibrate_mount(tilted(drive, MOUNTS[0], slope, in_world=True), height=0.6)[0], truth)
    assert (errors["roll_deg"], errors["pitch_deg"]) == pytest.approx((0, 0), abs=0.03)


def test_without_a_floor_the_height_must_be_given():
    drive, _ = made_up_drive(PATTERN, Mount(), has_floor=False)
    with pytest.raises(Refused, match="--height"):
        calibrate_mount(drive)
    assert calibrate_mount(drive, height=0.37)[0].mount.z == 0.37
