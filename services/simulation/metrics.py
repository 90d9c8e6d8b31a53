"""The papers' measures of a run, from the simulator's true pose."""

import math

import numpy as np

from runtime.core.arrays import Floats
from services.simulation.trial import Trial


def tracking_errors(trial: Trial) -> tuple[Floats, Floats]:
    """Where the reference is at each tick, ahead of and to the left of the robot's true pose."""
    route, samples = trial.route, trial.samples
    dx = np.interp(samples["route_time"], route.t, route.x) - samples["x"]
    dy = np.interp(samples["route_time"], route.t, route.y) - samples["y"]
    cos, sin = np.cos(samples["yaw"]), np.sin(samples["yaw"])
    return cos * dx + sin * dy, cos * dy - sin * dx


def score(trial: Trial) -> dict[str, float]:
    """In SI units. Effort and replenishments are per metre of route, or in all if it is under a metre."""
    samples, route = trial.samples, trial.route
    ahead, left = tracking_errors(trial)
    distance, metres = np.hypot(ahead, left), max(route.length, 1.0)
    dt, omega = np.diff(samples["t"]), samples["omega"]
    return {
        "ale": float(np.sqrt(np.mean(left**2))),
        "ate": float(distance.mean()),
        "te": math.dist(trial.final_pose[:2], (route.x[-1], route.y[-1])),
        "max_error": float(distance.max()),
        "roughness": float(np.abs(np.diff(omega)).sum() / max(dt.sum(), 1e-9)),
        "effort": float(omega[:-1] ** 2 @ dt / metres),
        "replenishments": trial.replenishments / metres,
        "clearance": min(trial.clearance, 1e3),
        "duration": float(samples["t"][-1]),
        "held": float(samples["is_holding"][:-1] @ dt),
        "median_time_ms": float(1000 * np.median(samples["compute_time"])),
    }
