"""The times of each step, and how the base has moved since the one before."""

import math
from typing import NamedTuple

from runtime.core.geometry import Pose2
from runtime.odometry.response import BaseResponse
from runtime.values import Odometry, StereoFrame, Twist
from runtime.vision.wheel_history import WheelHistory

LONGEST_GAP = 0.5  # seconds between frames that still count as one stream

_NOMINAL_PERIOD = 1 / 30  # stands in when the clock does not advance
_LONGEST_COAST = 2.0  # seconds for which a base may have kept to one command
_ENCODER_RESET = 0.2  # metres or radians between wheels and commands; more in one step is not motion


class Interval(NamedTuple):
    t: float  # the moment that this step's pose is for
    now: float  # the moment of its command
    elapsed: float  # since the previous `t`; NaN at first
    dt: float  # since the previous command; always positive
    moved: Pose2
    has_wheels: bool  # otherwise `moved` comes from the commands


class Timeline:
    def __init__(self, response: BaseResponse) -> None:
        self.wheels = WheelHistory()
        self._response = response
        self._t = self._now = math.nan
        self._wheel_pose: Pose2 | None = None

    def advance(
        self, frame: StereoFrame | None, odometry: Odometry | None, now: float | None, command: Twist
    ) -> Interval:
        """`command` was sent at the end of the step before."""
        if math.isfinite(self._now):
            self._response.record(self._now, command)
        self.wheels.add(odometry)
        t, now = self._times(frame, odometry, now)
        if now < self._now:
            self._response.forget_motion()
        dt = now - self._now if now > self._now else _NOMINAL_PERIOD
        interval = Interval(t, now, t - self._t, dt, *self._moved_until(t))
        self._t = t
        self._now = now
        return interval

    def _times(self, frame: StereoFrame | None, odometry: Odometry | None, now: float | None) -> tuple[float, float]:
        is_fresh = frame is not None and math.isfinite(frame.t) and frame.t != self._t
        if now is None:
            stamps = [float(item.t) for item in (frame, odometry) if item and math.isfinite(item.t)]
            now = max(stamps, default=self._now)
            if frame and is_fresh and now - frame.t > LONGEST_GAP and not frame.t < self._t:
                now = float(frame.t)  # the wheels run on some other clock
        latency = self._now - self._t if self._now >= self._t else 0.0
        return float(frame.t) if frame and is_fresh else now - latency, float(now)

    def _moved_until(self, t: float) -> tuple[Pose2, bool]:
        before = self._wheel_pose
        self._wheel_pose = self.wheels.pose_at(t)
        expected = self._response.motion(self._t, min(t, self._t + _LONGEST_COAST)) if t > self._t else Pose2()
        if before and self._wheel_pose:
            moved = before.inverse() @ self._wheel_pose
            if math.hypot(*(expected.inverse() @ moved)) < _ENCODER_RESET:
                return moved, True
        return expected, False
