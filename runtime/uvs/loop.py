"""The loop of an arm: a frame and the angles at its exposure in, a limited goal out."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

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

Reading = TypeVar("Reading")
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
        frame, camera_failure = _attempt(lambda: self._camera.read(FRAME_TIMEOUT))
        reading, joints_failure = _attempt(self._joints.read)
        started = time.perf_counter()
        is_first = math.isnan(self._sent_at)
        joints_failure = joints_failure or "no angles yet" * (not reading)
        inputs = Inputs(self._clock(), frame, None, camera_failure, "", reading, joints_failure)
        fault = self._supervisor.check_arm(inputs, self._sent_at)
        if self.goal is None and reading:
            self.goal = np.array(reading.at(math.inf))
        step: Floats | None = None if self.goal is None else np.zeros(len(self._lower))
        if reading and frame and not fault and self.goal is not None:
            step = steer(np.array(reading.at(frame.t)), frame.left)
            fault = self._check(step, self.goal - reading.at(math.inf))

        now = self._clock()
        if reading and self.goal is not None:
            if fault or step is None:
                self.goal = np.array(reading.at(math.inf))
            else:
                reach = self._max_speed * (0.0 if is_first else min(now - self._sent_at, FRAME_TIMEOUT))
                step = (self.goal + step).clip(self._lower, self._upper) - self.goal
                self.goal = self.goal + step * min(reach / max(np.abs(step).max(), 1e-9), 1)
            with suppress(DeviceError):
                self._joints.command(self.goal.tolist())
        self._sent_at = now
        state = "fault" if fault else "arrived" if step is None else "following"
        return Tick(
            requests=(Request("follow"),) * is_first,
            inputs=inputs,
            sent_at=now,
            v=0.0,
            omega=0.0,
            state=state,
            event=fault,
            is_driving=state == "following",
            compute_time=time.perf_counter() - started,
        )

    @staticmethod
    def _check(asked: Floats | None, lag: Floats) -> Event | None:
        if asked is not None and not np.isfinite(asked).all():
            return event("not_finite", what="the joint step", value=asked)
        worst = int(np.abs(lag).argmax())
        return event("joint_blocked", joint=worst + 1, lag=abs(lag[worst])) if abs(lag[worst]) > _MAX_LAG else None


def _attempt(read: Callable[[], Reading]) -> tuple[Reading | None, str]:
    """The reading, or why there is none."""
    try:
        return read(), ""
    except DeviceError as error:
        return None, str(error)
