"""The mount calibration on robots whose true mounts are random, and how well they then follow routes."""

import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from calib.mount import calibrate_mount
from calib.result import Calibration
from hal.sim.robot import SimRobot
from hal.sim.worlds import build_world
from runtime.mount import Mount
from services.calibrating import record_pattern, uncalibrated
from services.recordings import read_drive
from services.robot.hardware import sim_hardware
from services.simulation.scenario import Scenario

_ROOM = np.array([(0.0, 0.0), (0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5), (0.5, -0.5), (0.5, 0.5)])


def random_robot(seed: int) -> Scenario:
    random = np.random.default_rng([seed, 9])
    x, y, z, roll, pitch, yaw = random.uniform([-0.3, -0.3, 0.25, -5, -10, -30], [0.3, 0.3, 0.7, 5, 25, 30]).tolist()
    values = {
        "seed": seed,
        "world": ("office", "warehouse")[seed % 2],
        "mount": Mount(x=x, y=y, z=z, roll_deg=roll, pitch_deg=pitch, yaw_deg=yaw),
        "camera": {"noise": 0.02, "clock_error": random.uniform(-0.04, 0.025)},
        "body": {"dead_time": 0.005 * random.integers(8, 45)},
    }
    return Scenario.model_validate(values)


def record(scenario: Scenario, log: Path) -> dict[str, float]:
    """Gives the true values, by the calibration's names."""
    scene, setup = build_world(scenario.world, _ROOM, scenario.seed, scenario.textures), uncalibrated(scenario.setup())
    sim = SimRobot(scene, scenario.seed, scenario.mount.matrix(), scenario.camera, scenario.body, setup.base)
    with closing(sim):
        record_pattern(sim_hardware(sim, setup), setup, log, False, lambda _: None)
    left, right = (setup.base.wheel_radius * size for size in sim.body.wheel_sizes)
    truth = {"left_radius": left, "right_radius": right, "track_width": sim.body.track_width}
    truth |= {"time_offset": -scenario.camera.clock_error, "dead_time": scenario.body.dead_time}
    return scenario.mount.model_dump() | truth


def errors_of(calibration: Calibration, truth: dict[str, float]) -> dict[str, float]:
    found = calibration.model_dump() | calibration.mount.model_dump()
    return {name: found[name] - value for name, value in truth.items()}


def calibrate_random_robot(seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        truth, started = record(random_robot(seed), log := Path(folder) / "drive.mcap"), time.perf_counter()
        calibration, _ = calibrate_mount(read_drive(log, None, None, lambda _: None))
    return {
        "errors": errors_of(calibration, truth),
        "calibration": calibration.model_dump(mode="json"),
        "solve_time": time.perf_counter() - started,
    }
