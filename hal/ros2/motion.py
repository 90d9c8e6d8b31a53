"""A ROS base's odometry and gyro, as the wheel travel and pose that a serial base would give."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from hal.bases.wheels import Odometer, Wheels
from runtime.core.geometry import Pose2

_TOP_SPEED, _TOP_TURN_RATE, _LEAST_JUMP = 3.0, 8.0, 0.1  # m/s, rad/s, s: a faster change is a reset, not motion
_GYRO_STALE = 0.15
_LEAST_REST, _BIAS_MEMORY = 0.5, 10.0  # seconds of standing that the gyro's bias is averaged over
_SETTLING_TIME = 0.3  # the body sways after the wheels have stopped
_STILL_SPEED = 0.002  # m/s and rad/s
_LARGEST_BIAS = 0.05  # rad/s; more, and someone is turning the robot by hand
_GRAVITY = (8.0, 12.0)


class Gyro:
    """The turn about the vertical, which gravity shows however the sensor is mounted; without gravity, about z."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, float, float]] = deque(maxlen=256)  # time, angle, rate
        self._up = np.zeros(3)
        self._rest_time = self._rest_turn = 0.0

    def add(self, t: float, rates: ArrayLike, acceleration: ArrayLike) -> None:
        force = np.asarray(acceleration, float)
        if _GRAVITY[0] < math.hypot(*force) < _GRAVITY[1]:
            self._up += 0.01 * (force - self._up)
        up = self._up / math.hypot(*self._up) if self._up.any() else np.array([0.0, 0.0, 1.0])
        if not math.isfinite(rate := float(up @ np.asarray(rates))):
            return
        if self._samples and not 0 < t - self._samples[-1][0] < _GYRO_STALE:
            self._samples.clear()
        then, angle, before = self._samples[-1] if self._samples else (t, 0.0, rate)
        self._samples.append((t, angle + (t - then) * (rate + before) / 2, rate))

    def turn(self, start: float, end: float, is_resting: bool) -> float:
        """NaN if it is not known. While the robot rests it learns its bias instead."""
        if not self._samples or start < self._samples[0][0] or end > self._samples[-1][0] + _GYRO_STALE:
            return math.nan
        turn, span = self._angle_at(end) - self._angle_at(start), end - start
        if is_resting:
            if abs(turn) < _LARGEST_BIAS * span:
                kept = math.exp(-span / _BIAS_MEMORY)
                self._rest_time, self._rest_turn = kept * self._rest_time + span, kept * self._rest_turn + turn
            return math.nan
        return turn - span * self._rest_turn / self._rest_time if self._rest_time >= _LEAST_REST else math.nan

    def _angle_at(self, t: float) -> float:
        then, angle, rate = next(sample for sample in reversed(self._samples) if sample[0] <= t)
        return angle + rate * (t - then)


class Motion:
    """The base's own driver knows its wheels. `nominal_track` only splits its motion between them, so that a
    calibration can scale each, as it does on a serial base."""

    def __init__(self, wheels: Wheels, nominal_track: float) -> None:
        self.odometer, self.gyro = Odometer(wheels), Gyro()
        self._wheels, self._track = wheels, nominal_track
        self._t, self._pose, self._moved_at = math.nan, Pose2(), -math.inf

    def add(self, t: float, pose: Pose2) -> None:
        step, start, self._t, self._pose = self._pose.inverse() @ pose, self._t, t, pose
        span, half = t - start, step.yaw / 2
        distance = (step.x * math.cos(half) + step.y * math.sin(half)) * (half / math.sin(half) if half else 1.0)
        room = min(max(span, _LEAST_JUMP), 0.5)
        if not (span > 0 and math.hypot(step.x, step.y) < _TOP_SPEED * room and abs(step.yaw) < _TOP_TURN_RATE * room):
            return
        is_still = max(abs(distance), abs(step.yaw)) < _STILL_SPEED * span
        self._moved_at = self._moved_at if is_still else t
        turn = self.gyro.turn(start, t, t - self._moved_at > _SETTLING_TIME)
        self.odometer.add(distance - half * self._track, distance + half * self._track, turn)

    def command_for(self, v: float, omega: float) -> tuple[float, float]:
        left, right = self._wheels.speeds(v, omega)
        return (left + right) / 2, (right - left) / self._track
