"""The loop of an arm: a frame and the angles at its exposure in, a limited goal out."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from runtime.core.arrays import Floats, Image
from runtime.core.events import Event, event
from runtime.core.limits import Limits
from runtime.devices import FRAME_TIMEOUT, Camera, Clock, Joints
from runtime.errors import DeviceError
from runtime.loop import Tick
from runtime.mission.request import Request
from runtime.safety.supervisor import Inputs, SafetySettings, Supervisor

_MAX_LAG = 0.25  # radians between goal and joint

Steer = Callable[[Floats, Image], Floats | None]
"""From the angles and the left image, the change of the goal that is wanted. None ends the run."""


class ArmLoop:
    """A goal is never more than one frame's travel beyond the last, so the joints stop when the loop does."""

    def __init__(
        self, camera: Camera, joints: Joints, clock: Clock, safety: SafetySettings, limits: tuple[Floats, Floats, float]
    ) -> None:
        self._camera = camera
        self._joints = joints
        self._clock = clock
        self._supervisor = Supervisor(safety, Limits(), False)
        self._lower, self._upper, self._max_speed = limits
        self.goal: Floats | None = None
        self._sent_at = math.nan

    def tick(self, steer: Steer) -> Tick:
        """After a tick that is not driving, the joints have been told to stay where they are."""
        frame = reading = None
        failures = ["", ""]
        try:
            frame = self._camera.read(FRAME_TIMEOUT)
        except DeviceError as error:
            failures[0] = str(error)
        try:
            reading = self._joints.read()
        except DeviceError as error:
            failures[1] = str(error)
        started = time.perf_counter()
        is_first = math.isnan(self._sent_at)
        inputs = Inputs(
            self._clock(), frame, None, failures[0], "", reading, failures[1] or "no angles yet" * (not reading)
        )
        fault = self._supervisor.check_arm(inputs, self._sent_at)
        step: Floats = np.zeros(len(self._lower))
        wanted = self.goal = np.array(reading.at(math.inf)) if self.goal is None and reading else self.goal
        if reading and frame and not fault and wanted is not None:
            asked = steer(np.array(reading.at(frame.t)), frame.left)
            fault = self._check(asked, wanted - reading.at(math.inf))
            wanted, step = (None, step) if asked is None else (wanted, asked)

        now = self._clock()
        if reading and self.goal is not None:
            if fault or wanted is None:
                self.goal = np.array(reading.at(math.inf))
            else:
                reach = self._max_speed * (0.0 if is_first else min(now - self._sent_at, FRAME_TIMEOUT))
                step = (self.goal + step).clip(self._lower, self._upper) - self.goal
                self.goal = self.goal + step * min(reach / max(np.abs(step).max(), 1e-9), 1)
            with suppress(DeviceError):
                self._joints.command(self.goal.tolist())
        self._sent_at = now
        state = "fault" if fault else "arrived" if wanted is None else "following"
        requests = (Request("follow"),) * is_first
        cost = time.perf_counter() - started
        return Tick(requests, inputs, None, now, 0.0, 0.0, state, fault, [], state == "following", None, cost)

    @staticmethod
    def _check(asked: Floats | None, lag: Floats) -> Event | None:
        if asked is not None and not np.isfinite(asked).all():
            return event("not_finite", what="the joint step", value=asked)
        worst = int(np.abs(lag).argmax())
        return event("joint_blocked", joint=worst + 1, lag=abs(lag[worst])) if abs(lag[worst]) > _MAX_LAG else None
