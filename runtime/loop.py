"""The real-time loop. The same object runs on the robot, in the simulator and on a recording."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from runtime.control.step import Step
from runtime.core.events import Event
from runtime.devices import FRAME_TIMEOUT, Base, Camera, Clock
from runtime.errors import DeviceError
from runtime.follower import Follower
from runtime.gaze.head import Head
from runtime.map.topometric import TopometricPose
from runtime.mission.errand import Progress
from runtime.mission.executive import Executive
from runtime.mission.request import Request
from runtime.odometry.running_pose import PoseEstimate
from runtime.safety.supervisor import Inputs, Supervisor
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoRig

__all__ = ["Loop", "Request", "Tick"]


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
    odometry: PoseEstimate | None = None  # since the loop started
    whereabouts: TopometricPose | None = None  # on the site; None while it is unsure
    progress: Progress | None = None  # of the newest run, if that is an errand
    route: Trajectory | None = None  # if the robot has chosen it itself: a leg, a detour or a turn to look around

    @property
    def reason(self) -> str:
        return self.event.message if self.event else ""


class Loop:
    def __init__(
        self,
        camera: Camera,
        base: Base,
        make_follower: Callable[[StereoRig], Follower],
        supervisor: Supervisor,
        clock: Clock,
        head: Head | None = None,
    ) -> None:
        self._camera = camera
        self._base = base
        self._head = head
        self._clock = clock
        self._supervisor = supervisor
        self.executive = Executive(camera, make_follower, supervisor, has_gaze=bool(head and head.settings.gaze))
        # It is called after the wait for a frame, so that a stop which came meanwhile acts on this very command.
        self.take_requests: Callable[[], None] = lambda: None
        self._requests: list[Request] = []
        self._send_failure = ""

    def apply(self, request: Request) -> None:
        """On the loop's thread. Raises `Refused` or `InputError`, and the robot then goes on as it was."""
        was_driving = self._supervisor.state == "driving"
        self._requests.append(self.executive.apply(request))
        if was_driving and self._supervisor.state != "driving":
            self.send_zero()

    def send_zero(self) -> None:
        """Without waiting for the next frame."""
        self._send(0.0, 0.0)

    def tick(self) -> Tick:
        inputs, started = self._read()
        self.take_requests()
        step = self._step(inputs)
        supervisor = self._supervisor
        sent_at = self._clock()
        v, omega = supervisor.filter(inputs, step, sent_at)
        self._send(v, omega)
        compute_time = time.perf_counter() - started

        self.executive.settle(step, v, omega)
        self._turn_head(inputs, step)
        state = supervisor.state if supervisor.state in ("waiting", "fault") else step.state if step else "idle"
        status = state, supervisor.event, supervisor.warnings, supervisor.state == "driving"
        requests = tuple(self._requests)
        self._requests = []
        taught = self.executive.taught_length
        odometry = self.executive.running_pose.estimate if step else None
        site = self.executive.orientation.bearings.whereabouts, self.executive.progress, self.executive.own_route
        if (follower := self.executive.follower) and follower.is_active:
            follower.tracker.use_pause()
        return Tick(requests, inputs, step, sent_at, v, omega, *status, taught, compute_time, odometry, *site)

    def _read(self) -> tuple[Inputs, float]:
        frame = reading = joints = None
        camera_failure = ""
        base_failure = self._send_failure
        self._send_failure = ""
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

    def _step(self, inputs: Inputs) -> Step | None:
        if inputs.frame:
            self.executive.meet(self._camera.rig)
        frame = inputs.frame if inputs.frame and self._supervisor.is_fresh(inputs.frame, inputs.now) else None
        if self._head and frame and inputs.joints and (follower := self.executive.follower):
            follower.remount(self._head.mount_at(inputs.joints, frame.t))
        return self.executive.step(frame, inputs.reading.odometry if inputs.reading else None, inputs.now)

    def _send(self, v: float, omega: float) -> None:
        try:
            self._base.command(v, omega)
        except DeviceError as error:
            self._send_failure = str(error)

    def _turn_head(self, inputs: Inputs, step: Step | None) -> None:
        follower = self.executive.follower
        if self._head and follower and inputs.joints and step and step.tracks and self._supervisor.state != "fault":
            with suppress(DeviceError):  # the next read reports it
                self._head.look(inputs.joints, follower, step.tracks)
