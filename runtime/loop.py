"""The real-time loop. The same object runs on the robot, in the simulator and on a recording."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

from runtime.control.manual import ManualDrive
from runtime.devices import FRAME_TIMEOUT, Base, Camera, Clock
from runtime.errors import DeviceError, Refused
from runtime.events import Event, event
from runtime.follower import Follower
from runtime.gaze.head import Head
from runtime.mirage.docking import DockGoal
from runtime.safety.supervisor import Inputs, Supervisor
from runtime.step import Step
from runtime.taught.route import Fix
from runtime.taught.teacher import Teacher
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoRig

Action = Literal["follow", "stop", "pause", "resume", "reset", "shutdown", "teach", "drive", "finish"]


class Request(NamedTuple):
    action: Action
    route: Trajectory | None = None
    fix: Fix | None = None  # makes the route a repeat
    dock_goal: DockGoal | None = None  # makes the route a docking
    speeds: tuple[float, float] = (0.0, 0.0)  # to drive by hand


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
    taught_length: float | None  # so far; None unless it is being taught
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
        head: Head | None = None,
    ) -> None:
        self._head = head
        self._camera, self._base, self._clock = camera, base, clock
        self._make_follower, self._supervisor = make_follower, supervisor
        self._follower: Follower | None = None
        self._requests: list[Request] = []
        self._send_failure = ""
        self._manual: ManualDrive | None = None
        self._is_teaching = False
        self.teacher: Teacher | None = None  # of the newest lesson

    def apply(self, request: Request) -> None:
        """Raises `Refused`, or `InputError` for a route beyond the limits, and then changes nothing."""
        supervisor, follower, is_driving = self._supervisor, self._follower, self._supervisor.state == "driving"
        if self._head and self._head.settings.gaze and (request.fix or request.dock_goal or request.action == "teach"):
            raise Refused("teaching, repeating and docking need a still head: set head.gaze = false")
        if request.action == "follow" and request.route:
            self._start(request.route, request.fix, request.dock_goal)
        elif request.action in ("teach", "drive", "finish"):
            self._teach(request)
        elif request.action in ("pause", "resume"):
            if not (follower and is_driving) or self._manual:
                raise Refused(f"there is no route to {request.action}: send one with trajservo follow")
            (follower.pause if request.action == "pause" else follower.resume)()
        elif request.action == "reset":
            supervisor.reset()
        elif request.action == "shutdown":
            supervisor.trip(event("shutdown"))
        elif self._manual:
            self._manual.release()
        elif follower and is_driving:
            follower.stop()
        self._requests.append(request)

    def _start(self, route: Trajectory, fix: Fix | None, dock_goal: DockGoal | None) -> None:
        self._supervisor.check_ready()
        is_busy = self._supervisor.state == "driving" or self._is_teaching
        if ((fix or dock_goal) and is_busy) or self._manual:
            raise Refused("the robot is driving or being taught: stop it first")
        follower = self._follower if self._follower and is_busy else self._make_follower(self._camera.rig)
        if fix:
            follower.repeat(route, fix)
        elif dock_goal:
            follower.dock(route, dock_goal)
        else:
            follower.start(route)
        self._supervisor.arm()
        self._follower = follower

    def _teach(self, request: Request) -> None:
        is_driving = self._supervisor.state == "driving"
        if request.action == "teach":
            self._supervisor.check_ready()
            if is_driving or self._is_teaching:
                raise Refused("the robot is driving or being taught: stop it first")
            self._follower = self._make_follower(self._camera.rig)
            self.teacher, self._is_teaching = self._follower.teacher(), True
        elif not (self._is_teaching and self.teacher and self._follower):
            raise Refused("the robot is not being taught: start with trajservo teach")
        elif request.action == "finish":
            self.teacher.close()
            self._is_teaching = False
            self.apply(Request("stop"))
        elif is_driving and not self._manual:
            raise Refused("the robot is following a route: stop it first")
        else:
            self._supervisor.arm()
            self._manual = self._manual or ManualDrive(self._follower.settings.limits)
            self._manual.ask(*request.speeds)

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

        if self._follower and step and (self._manual or (v, omega) != (step.v, step.omega)):
            self._follower.override(v, omega)
        self._manual = self._manual if supervisor.state == "driving" else None
        if self._head and self._follower and inputs.joints and step and step.tracks and supervisor.state != "fault":
            with suppress(DeviceError):  # the next read reports it
                self._head.look(inputs.joints, self._follower, step.tracks)
        teacher = self.teacher if self._is_teaching else None
        if teacher and inputs.frame and step and step.tracks:
            teacher.observe(inputs.frame, step.tracks)
        if self._follower and supervisor.state == "fault":
            self._follower.stop()
        state = supervisor.state if supervisor.state in ("waiting", "fault") else step.state if step else "idle"
        requests, self._requests = tuple(self._requests), []
        status = state, supervisor.event, supervisor.warnings, supervisor.state == "driving"
        return Tick(
            requests, inputs, step, sent_at, v, omega, *status, teacher.length if teacher else None, compute_time
        )

    def _read(self) -> tuple[Inputs, float]:
        frame = reading = joints = None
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
        joints_failure = ""
        try:
            if self._head and not (joints := self._head.joints.read()):
                joints_failure = "no angles yet: check their power, ids and baud rate"
        except DeviceError as error:
            joints_failure = str(error)
        return Inputs(self._clock(), frame, reading, camera_failure, base_failure, joints, joints_failure), started

    def _follow(self, inputs: Inputs) -> Step | None:
        frame = inputs.frame
        if frame and (self._follower is None or self._follower.rig != self._camera.rig):
            self._follower = self._make_follower(self._camera.rig)
        if self._follower is None:
            return None
        frame = frame if frame and self._supervisor.is_fresh(frame, inputs.now) else None
        if self._head and frame and inputs.joints:
            self._follower.remount(self._head.mount_at(inputs.joints, frame.t))
        step = self._follower.step(frame, inputs.reading.odometry if inputs.reading else None, now=inputs.now)
        return self._manual.steer(step, inputs.now) if self._manual else step
