"""The real-time loop. The same object runs on the robot, in the simulator and on a recording."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

from runtime.control.step import Step
from runtime.core.events import Event
from runtime.devices import FRAME_TIMEOUT, Base, Camera, Clock
from runtime.dispatch import Dispatcher, Result
from runtime.errors import DeviceError
from runtime.gaze.head import Head
from runtime.map.topometric import TopometricPose
from runtime.mission.mission import Report
from runtime.mission.request import STARTS, Request
from runtime.odometry.state import PoseEstimate
from runtime.parts import Blueprint, Handover, Parts
from runtime.safety.supervisor import Inputs, Supervisor
from runtime.trajectory.trajectory import Trajectory
from runtime.values import Twist

Reading = TypeVar("Reading")


@dataclass(frozen=True, eq=False)
class Tick:
    requests: tuple[Request, ...]  # accepted since the tick before
    inputs: Inputs
    sent_at: float
    v: float
    omega: float
    state: str  # the step's, or "waiting" or "fault"
    event: Event | None
    is_driving: bool  # false again once a mission has ended and the command is zero
    compute_time: float  # from image to command, on the processor's clock
    warnings: list[Event] = field(default_factory=list)
    # The rest are None until the camera has given a frame.
    step: Step | None = None
    odometry: PoseEstimate | None = None  # since the loop started
    site_pose: TopometricPose | None = None  # None while it is unknown
    missions: tuple[Report, ...] = ()  # the newest, after any that it has taken over from in this tick
    route: Trajectory | None = None  # that is being followed
    taught_length: float | None = None  # so far; None unless it is being taught

    @property
    def mission(self) -> Report | None:
        return self.missions[-1] if self.missions else None

    @property
    def reason(self) -> str:
        return self.event.message if self.event else ""


class Loop:
    def __init__(
        self, camera: Camera, base: Base, blueprint: Blueprint, supervisor: Supervisor, clock: Clock, head: Head | None
    ) -> None:
        self.parts: Parts | None = None  # until the camera has told its calibration
        self.handover = Handover()  # for the first parts, from before this process
        self.dispatcher = Dispatcher(supervisor, blueprint)
        # It is called after the wait for a frame, so that a stop which came meanwhile acts on this very command.
        self.take_requests: Callable[[], None] = lambda: None
        self.before_run: Callable[[Parts, Request], None] = lambda *_: None
        self._camera = camera
        self._base = base
        self._blueprint = blueprint
        self._supervisor = supervisor
        self._clock = clock
        self._head = head
        self._requests: list[Request] = []
        self._command = Twist()
        self._sent_at = 0.0
        self._compute_time = 0.0
        self._send_failure = ""

    def tick(self) -> Tick:
        inputs, started = self._read()
        self.take_requests()
        if not (parts := self._fit_camera() if inputs.frame else self.parts):
            self._supervise(inputs, None, started)
            return self._tick(inputs)
        frame = inputs.frame if inputs.frame and self._supervisor.is_fresh(inputs.frame, inputs.now) else None
        wheels = inputs.reading.odometry if inputs.reading else None
        budget = parts.load.budget(is_moving=any(self._command))
        if self._head and frame and inputs.joints:
            parts.odometry.remount(self._head.mount_at(inputs.joints, frame.t))

        odometry = parts.odometry.update(frame, wheels, inputs.now, self._command, parts.control.is_anchored)
        surroundings = parts.costmap.update(odometry)
        localisation = parts.localiser.update(odometry, parts.executive.task, budget)
        parts.mapper.update(odometry, localisation)
        order = parts.executive.update(odometry, surroundings, localisation, budget)
        step = parts.control.update(odometry, surroundings, order)
        self._supervise(inputs, step, started)
        if self._head and inputs.joints and odometry.tracks and self._supervisor.state != "fault":
            self._head.look(inputs.joints, parts.odometry.tracker, odometry.tracks, odometry.T_base_camera)

        self._after_command(parts, inputs, odometry.interval.dt)
        return self._full_tick(inputs, parts, step, budget.warning)

    def apply(self, request: Request) -> Result:
        """On the loop's thread. Raises `Refused` or `InputError`, and the robot then goes on as it was."""
        was_driving = self._supervisor.state == "driving"
        if request.action in STARTS:
            self._supervisor.check_ready()
            if not self.dispatcher.is_busy(parts := self._fit_camera()):
                self.before_run(parts, request)
        result = self.dispatcher.apply(request, self.parts)
        self._requests.append(request)
        if was_driving and self._supervisor.state != "driving":
            self.send(Twist())
        return result

    def send(self, command: Twist) -> None:
        self._command = command
        try:
            self._base.command(*command)
        except DeviceError as error:
            self._send_failure = str(error)

    def _read(self) -> tuple[Inputs, float]:
        """Also gives the processor's time at which the frame had come."""
        frame, camera_failure = _attempt(self._camera.read, FRAME_TIMEOUT)
        started = time.perf_counter()
        reading, base_failure = _attempt(self._base.read)
        joints, joints_failure = _attempt(self._head.read) if self._head else (None, "")
        base_failure = base_failure or self._send_failure
        self._send_failure = ""
        return Inputs(self._clock(), frame, reading, camera_failure, base_failure, joints, joints_failure), started

    def _fit_camera(self) -> Parts:
        if self.parts is None:
            self.parts = self._blueprint.build(self._camera.rig, self.handover)
        elif self.parts.rig != self._camera.rig:
            self.parts = self._blueprint.rebuild(self._camera.rig, self.parts)
        return self.parts

    def _supervise(self, inputs: Inputs, step: Step | None, started: float) -> None:
        self._sent_at = self._clock()
        self.send(Twist(*self._supervisor.filter(inputs, step, self._sent_at)))
        self._compute_time = time.perf_counter() - started

    def _after_command(self, parts: Parts, inputs: Inputs, dt: float) -> None:
        """Tells the parts what came of the step, and uses the pause before the next frame."""
        fault = self._supervisor.event if self._supervisor.state == "fault" else None
        parts.executive.hear(parts.control.feedback, fault)
        parts.load.note(self._sent_at - inputs.now, dt)
        self.dispatcher.keys.advance(dt)
        if fault:
            self.dispatcher.keys.lock()
        if inputs.reading and inputs.reading.wheel_drop:
            parts.localiser.lose()
        if self._supervisor.state == "driving":
            parts.odometry.tracker.use_pause()

    def _tick(self, inputs: Inputs, step: Step | None = None) -> Tick:
        supervisor = self._supervisor
        requests = tuple(self._requests)
        self._requests = []
        return Tick(
            requests=requests,
            inputs=inputs,
            sent_at=self._sent_at,
            v=self._command.v,
            omega=self._command.omega,
            state=supervisor.state if supervisor.state in ("waiting", "fault") else step.state if step else "idle",
            event=supervisor.event,
            is_driving=supervisor.state == "driving",
            compute_time=self._compute_time,
            warnings=supervisor.warnings,
        )

    def _full_tick(self, inputs: Inputs, parts: Parts, step: Step, warning: Event | None) -> Tick:
        return replace(
            self._tick(inputs, step),
            warnings=self._supervisor.warnings + ([warning] if warning else []),
            step=step,
            odometry=parts.odometry.estimate,
            site_pose=parts.localiser.pose,
            missions=parts.executive.reports(),
            route=parts.control.route,
            taught_length=parts.mapper.teacher.length if parts.mapper.teacher else None,
        )


def _attempt(read: Callable[..., Reading], *arguments: float) -> tuple[Reading | None, str]:
    """What a device gives, or why it has failed."""
    try:
        return read(*arguments), ""
    except DeviceError as error:
        return None, str(error)
