"""The newest tick, as clients see it."""

import math
import statistics
import time
from collections import deque
from typing import Any

from runtime.core.geometry import Pose2
from runtime.errors import InputError
from runtime.loop import Tick
from runtime.mission.mission import Report
from runtime.trajectory.summary import outline
from runtime.trajectory.trajectory import STANDING, Trajectory

Status = dict[str, Any]

_REMEMBERED = 1000  # missions


class StatusBoard:
    """The loop posts a reference; the clients' threads do the formatting."""

    def __init__(self) -> None:
        self._epoch = time.time_ns() // 10**6  # tells the frames of two starts of the service apart
        self._missions: dict[int, Report] = {}
        self._times: deque[float] = deque(maxlen=100)
        self._newest: tuple[Tick, Trajectory | None, int, list[str], object] | None = None

    def post(self, tick: Tick, route: Trajectory | None, route_id: int, warnings: list[str], log: object) -> None:
        self._newest = tick, route, route_id, warnings, log
        for report in tick.missions:
            self._missions[report.id] = report
            self._missions.pop(report.id - _REMEMBERED, None)
        if tick.inputs.frame:
            self._times.append(tick.compute_time)

    def path(self) -> list[list[float]]:
        """The newest route, thinned for drawing."""
        route = self._newest[1] if self._newest else None
        return outline(route) if route else []

    def mission(self, mission_id: int) -> Status:
        """The keys of the status that tell of this mission, also once another has begun."""
        if not (report := self._missions.get(mission_id)):
            raise InputError(f"there is no mission {mission_id} among the last {_REMEMBERED}: give an id from a reply")
        return _mission_status(report)

    def status(self) -> Status:
        if self._newest is None:
            return {"state": "starting", "reason": "warming up", "event": "", "warnings": [], "route": None}
        (tick, route, route_id, warnings, log) = self._newest
        times = list(self._times.copy())
        step = tick.step
        reading = tick.inputs.reading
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
            "site": tick.site_pose and dict(zip(("piece", "along", "pose", "blind"), tick.site_pose, strict=True)),
            "mission": None,
            "errand": None,
        }
        if tick.mission:
            status |= _mission_status(tick.mission)
            status["reason"] = tick.reason or status["reason"]
        if tick.odometry:
            pose, covariance = tick.odometry
            status["odometry"] = {"pose": list(pose), "covariance": list(covariance), "epoch": self._epoch}
        if route and step:
            has_begun = route is not STANDING  # an errand has no leg at first
            elapsed = min(step.route_time, route.duration) if has_begun else 0.0
            pose = step.pose if has_begun else Pose2()
            status["route"] = {"id": route_id, "length": route.length, "duration": route.duration, "time": elapsed}
            status["route"]["pose"] = [value if math.isfinite(value) else None for value in pose]
        return status


def _mission_status(report: Report) -> Status:
    outcome = report.state if report.has_ended else None
    mission = {"id": report.id, "kind": report.kind, "state": report.state, "outcome": outcome, "reason": report.reason}
    if not report.errand:
        return {"mission": mission, "errand": None, "reason": ""}
    upcoming = report.errand.next_name(report.reached)
    errand = {
        "places": report.errand.names,
        "loops": report.errand.loops,
        "reached": report.reached,
        "next": None if report.has_ended else upcoming,
        "failure": report.reason if outcome == "failed" else "",
    }
    reason = f"{report.reason}, before it reached {upcoming!r}" if outcome == "stopped" else report.reason
    return {"mission": mission, "errand": errand, "reason": reason}
