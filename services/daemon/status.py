"""The newest tick, as clients see it."""

import math
import statistics
import time
from collections import deque
from typing import Any

from runtime.loop import Tick
from runtime.trajectory.summary import outline
from runtime.trajectory.trajectory import Trajectory

Status = dict[str, Any]


class StatusBoard:
    """The loop posts a reference; the clients' threads do the formatting."""

    def __init__(self) -> None:
        self._epoch = time.time_ns() // 10**6  # tells the frames of two starts of the service apart
        self._times: deque[float] = deque(maxlen=100)
        self._newest: tuple[Tick, Trajectory | None, int, list[str], object] | None = None

    def post(self, tick: Tick, route: Trajectory | None, route_id: int, warnings: list[str], log: object) -> None:
        self._newest = tick, route, route_id, warnings, log
        if tick.inputs.frame:
            self._times.append(tick.compute_time)

    def path(self) -> list[list[float]]:
        """The newest route, thinned for drawing."""
        route = self._newest[1] if self._newest else None
        return outline(route) if route else []

    def status(self) -> Status:
        if self._newest is None:
            return {"state": "starting", "reason": "warming up", "event": "", "warnings": [], "route": None}
        (tick, route, route_id, warnings, log), times = self._newest, list(self._times.copy())
        step, reading = tick.step, tick.inputs.reading
        volts = reading.battery_volts if reading else None
        status: Status = {
            "state": tick.state,
            "reason": tick.reason,
            "event": tick.event.name if tick.event else "",
            "warnings": [warning.message for warning in tick.warnings] + warnings,
            "v": tick.v,
            "omega": tick.omega,
            "features": len(step.tracks.ids) if step and step.tracks else 0,
            "battery_volts": volts if volts is not None and math.isfinite(volts) else None,
            "loop_ms": 1000 * statistics.median(times) if times else None,
            "log": str(log) if log else None,
            "taught_length": tick.taught_length,
            "reckoning": bool(step and step.tracks and step.tracks.is_reckoned),
            "odometry": None,
            "route": None,
            "site": tick.whereabouts and dict(zip(("piece", "along", "pose", "blind"), tick.whereabouts, strict=True)),
            "errand": None,
        }
        if tick.progress:
            errand, reached, failure = tick.progress
            upcoming = errand.names[reached % len(errand.names)] if errand.upcoming(reached, 1) else None
            status["errand"] = {"places": errand.names, "loops": errand.loops, "reached": reached, "next": upcoming}
            status["errand"]["failure"], status["reason"] = failure, status["reason"] or failure
        if tick.odometry:
            pose, covariance = tick.odometry
            status["odometry"] = {"pose": list(pose), "covariance": covariance.ravel().tolist(), "epoch": self._epoch}
        if route and step:
            elapsed = min(step.route_time, route.duration)
            status["route"] = {"id": route_id, "length": route.length, "duration": route.duration, "time": elapsed}
            status["route"]["pose"] = [value if math.isfinite(value) else None for value in step.pose]
        return status
