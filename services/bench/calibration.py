"""The mount calibration on robots whose true mounts are random, and how well they then follow routes."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from calib.mount import calibrate_mount
from calib.result import Calibration
from hal.sim.robot import SimRobot
from hal.sim.worlds import build_world
from runtime.core.mount import Mount
from runtime.errors import Refused
from runtime.trajectory.trajectory import Trajectory
from services.bench.runner import Job, Result
from services.offline.calibrating import record_pattern, uncalibrated
from services.offline.recordings import read_drive
from services.robot.hardware import sim_hardware
from services.simulation.metrics import score
from services.simulation.scenario import Scenario
from services.simulation.trial import run_trial

_ROOM = np.array([(0.0, 0.0), (0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5), (0.5, -0.5), (0.5, 0.5)])


def random_robot(seed: int) -> Scenario:
    random = np.random.default_rng([seed, 9])
    x, y, z, roll, pitch, yaw = random.uniform([-0.3, -0.3, 0.25, -5, -10, -30], [0.3, 0.3, 0.7, 5, 25, 30]).tolist()
    values = {
        "seed": seed,
        "world": ("office", "warehouse")[seed % 2],
        "mount": Mount(x=x, y=y, z=z, roll_deg=roll, pitch_deg=pitch, yaw_deg=yaw),
        "camera": {"noise": 0.02, "mount_error": 0.0, "clock_error": random.uniform(-0.04, 0.025)},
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


def calibrate_random_robot(job: Job) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        truth, started = record(random_robot(job["seed"]), log := Path(folder) / "drive.mcap"), time.perf_counter()
        drive = read_drive(log, None, None, lambda _: None)
    try:
        calibration, _ = calibrate_mount(drive)
    except Refused:  # as a user would, measure the height that the floor does not give
        calibration, _ = calibrate_mount(drive, height=truth.pop("z"))
    return {
        "errors": errors_of(calibration, truth),
        "calibration": calibration.model_dump(mode="json"),
        "solve_time": time.perf_counter() - started,
    }


def follow_both_ways(job: Job) -> Result:
    """One route, on the same robot in the same world: with its calibration, and with the true mount."""
    robot, result = random_robot(job["seed"]), {}
    exact = robot.model_copy(update={"camera": robot.camera.model_copy(update={"clock_error": 0.0})})
    calibrated = robot.model_copy(update={"calibration": Calibration.model_validate(job["calibration"])})
    for name, scenario in (("true", exact), ("calibrated", calibrated)):
        result[name] = score(run_trial(Trajectory.named(job["route"]), scenario))
    return result


def summarise_calibration(robots: list[Result], runs: list[Result]) -> Result:
    quantities = {}
    for name in dict.fromkeys(name for robot in robots for name in robot["errors"]):
        found = [robot for robot in robots if name in robot["errors"]]
        errors = np.abs([robot["errors"][name] for robot in found])
        covered = errors <= [robot["calibration"]["intervals"][name] for robot in found]
        quantities[name] = {"median": float(np.median(errors)), "worst": errors.max(), "covered": covered.mean()}
    following = {
        f"{length} {metric}": {
            way: float(np.mean([run[way][metric] for run in chosen])) for way in ("true", "calibrated")
        }
        for length in ("short", "long")
        if (chosen := [run for run in runs if run["route"][0] == length[0].upper()])
        for metric in ("ale", "te")
    }
    slowest = max(robot["solve_time"] for robot in robots)
    counts = {"robots": len(robots), "heights_given": sum("z" not in robot["errors"] for robot in robots)}
    return counts | {"errors": quantities, "following": following, "slowest_solve_s": slowest}
