"""Requests on their way from the clients' threads to the loop, and the status on its way back."""

import itertools
import math
import statistics
from collections import deque
from concurrent.futures import Future, TimeoutError
from typing import Any

import numpy as np

from runtime.errors import DeviceError, InputError, Refused
from runtime.loop import Loop, Request, Tick
from runtime.taught.teacher import Teacher
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame, StereoRig
from services.daemon.view import Viewfinder

_REPLY_TIME = 3.0

Status = dict[str, Any]


class Mailbox:
    """Each client waits for its answer, so there are never more requests than clients."""

    def __init__(self) -> None:
        self._tickets, self._stopped_at = itertools.count(1), 0
        self._waiting: deque[tuple[Request, int, int | None, Future[int]]] = deque()
        self._accepted: list[tuple[Future[int], int]] = []
        self._route: Trajectory | None = None
        self._route_id = 0
        self.viewfinder = Viewfinder()
        self.teacher: Teacher | None = None
        self.still_view: tuple[StereoRig, StereoFrame] | None = None  # the newest, while the robot stands ready
        self._times: deque[float] = deque(maxlen=100)
        self._newest: tuple[Tick, Trajectory | None, int, list[str], object] | None = None

    def ticket(self) -> int:
        """Taken when a request arrives, so that a stop also cancels a route that is still being planned."""
        return next(self._tickets)

    def submit(self, request: Request, ticket: int, only_for_route: int | None = None) -> int:
        """Wait until the loop has acted. Gives the id of the route that it then has."""
        answer: Future[int] = Future()
        self._waiting.append((request, ticket, only_for_route, answer))
        try:
            return answer.result(_REPLY_TIME)
        except TimeoutError:
            if request.action in ("stop", "pause") or answer.cancel():
                raise Refused("the service is busy starting or opening a device: try again") from None
            return answer.result()

    def deliver(self, loop: Loop) -> None:
        for _ in range(len(self._waiting)):
            request, ticket, only_for_route, answer = self._waiting.popleft()
            if not answer.set_running_or_notify_cancel():
                continue
            try:
                if request.action in ("follow", "resume", "drive") and ticket < self._stopped_at:
                    raise Refused("a stop or pause came after this request: send it again")
                if only_for_route in (None, self._route_id):
                    loop.apply(request)
            except (Refused, InputError, DeviceError) as error:
                answer.set_exception(error)
                continue
            if request.action in ("stop", "pause") and only_for_route is None:
                self._stopped_at = max(self._stopped_at, ticket)
            self.teacher = loop.teacher
            if request.route:
                self._route, self._route_id = request.route, self._route_id + 1
            self._accepted.append((answer, self._route_id))

    def publish(self, tick: Tick, rig: StereoRig | None, warnings: list[str], log: object) -> None:
        if tick.is_driving or tick.event:
            self.still_view = None
        elif rig and tick.inputs.frame:
            self.still_view = rig, tick.inputs.frame
        self.viewfinder.offer(tick)
        self._newest = tick, self._route, self._route_id, warnings, log
        if tick.inputs.frame:
            self._times.append(tick.compute_time)
        while self._accepted:
            answer, route_id = self._accepted.pop()
            answer.set_result(route_id)

    def path(self) -> list[list[float]]:
        """The newest route, thinned for drawing."""
        samples = self._route.samples if self._route else np.zeros((0, 6))
        return list(np.vstack([samples[:: len(samples) // 200 + 1], samples[-1:]])[:, 1:3].round(3).tolist())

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
            "route": None,
        }
        if route and step:
            time = min(step.route_time, route.duration)
            status["route"] = {"id": route_id, "length": route.length, "duration": route.duration, "time": time}
            status["route"]["pose"] = [value if math.isfinite(value) else None for value in step.pose]
        return status
