"""The real-time loop. The same object runs on the robot, in the simulator and on a recording."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

from runtime.control.follower import Follower, Step
from runtime.devices import Base, Camera, Clock
from runtime.errors import DeviceError, Refused
from runtime.safety.events import Event, event
from runtime.safety.supervisor import Inputs, Supervisor
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoRig

FRAME_TIMEOUT = 0.1

Action = Literal["follow", "stop", "pause", "resume", "reset", "shutdown"]


class Request(NamedTuple):
    action: Action
    route: Trajectory | None = None


@dataclass(frozen=True, eq=False)
class Tick:
    requests: tuple[Request, ...]  # accepted since the tick before
    inputs: Inputs
    step: Step | None  # None until the camera has given a frame
    sent_at: float
    v: float
    omega: float
    state: str  # the follower's, or "waiting" or "fault"
    event: Event | None
    warnings: list[Event]
    is_driving: bool  # false again once a route has ended and the command is zero
    compute_time: float  # from image to command, on the processor's clock

    @property
    def reason(self) -> str:
        return self.event.message if self.event else ""


class Loop:
    """A run that starts from rest gets a new follower, so that its log alone can reproduce it."""

    def __init__(
        self,
        camera: Camera,
        base: Base,
        make_follower: Callable[[StereoRig], Follower],
        supervisor: Supervisor,
        clock: Clock,
    ) -> None:
        self._camera, self._base, self._clock = camera, base, clock
        self._make_follower, self._supervisor = make_follower, supervisor
        self._follower: Follower | None = None
        self._requests: list[Request] = []
        self._send_failure = ""

    def apply(self, request: Request) -> None:
        """Raises `Refused`, or `InputError` for a route beyond the limits, and then changes nothing."""
        supervisor, follower, is_driving = self._supervisor, self._follower, self._supervisor.state == "driving"
        if request.action == "follow" and request.route:
            supervisor.check_ready()
            follower = follower if follower and is_driving else self._make_follower(self._camera.rig)
            follower.start(request.route)
            supervisor.arm()
            self._follower = follower
        elif request.action in ("pause", "resume"):
            if not (follower and is_driving):
                raise Refused(f"there is no route to {request.action}: send one with trajservo follow")
            (follower.pause if request.action == "pause" else follower.resume)()
        elif request.action == "reset":
            supervisor.reset()
        elif request.action == "shutdown":
            supervisor.trip(event("shutdown"))
        elif follower and is_driving:
            follower.stop()
        self._requests.append(request)

    def send_zero(self) -> None:
        """Without waiting for the next frame."""
        with suppress(DeviceError):
            self._base.command(0.0, 0.0)

    def tick(self) -> Tick:
        inputs, started = self._read()
        step = self._follow(inputs)
        supervisor, sent_at = self._supervisor, self._clock()
        v, omega = supervisor.filter(inputs, step, sent_at)
        try:
            self._base.command(v, omega)
        except DeviceError as error:
            self._send_failure = str(error)
        compute_time = time.perf_counter() - started

        if self._follower and step and (v, omega) != (step.v, step.omega):
            self._follower.override(v, omega)
        if self._follower and supervisor.state == "fault":
            self._follower.stop()
        state = supervisor.state if supervisor.state in ("waiting", "fault") else step.state if step else "idle"
        requests, self._requests = tuple(self._requests), []
        status = state, supervisor.event, supervisor.warnings, supervisor.state == "driving"
        return Tick(requests, inputs, step, sent_at, v, omega, *status, compute_time)

    def _read(self) -> tuple[Inputs, float]:
        frame = reading = None
        camera_failure, base_failure, self._send_failure = "", self._send_failure, ""
        try:
            frame = self._camera.read(FRAME_TIMEOUT)
        except DeviceError as error:
            camera_failure = str(error)
        started = time.perf_counter()
        try:
            reading = self._base.read()
        except DeviceError as error:
            base_failure = str(error)
        return Inputs(self._clock(), frame, reading, camera_failure, base_failure), started

    def _follow(self, inputs: Inputs) -> Step | None:
        frame = inputs.frame
        if frame and (self._follower is None or self._follower.rig != self._camera.rig):
            self._follower = self._make_follower(self._camera.rig)
        if self._follower is None:
            return None
        frame = frame if frame and self._supervisor.is_fresh(frame, inputs.now) else None
        return self._follower.step(frame, inputs.reading.odometry if inputs.reading else None, now=inputs.now)
