"""Where the camera probably is now: by the wheels if they report, otherwise by its last velocity."""

import math

import numpy as np

from runtime.core.arrays import Floats, lean_kernel
from runtime.core.geometry import Pose2, invert
from runtime.values import Odometry
from runtime.vision.algebra import apart, column, dot, into_frame, moved_camera, put, scaled, unrotate, vector
from runtime.vision.wheel_history import WheelHistory

_MAX_COAST = 0.5  # seconds for which a velocity is believed
_SHOVE = 0.5  # metres that the robot may be moved without its wheels knowing
_WHEEL_NOISE = 0.006  # metres that the wheels may be off in one step
_CREEP_MEMORY = 0.92  # of the creep is kept for each frame
_MOST_CREEP = 0.04  # metres; more was a shove
_WALKING_SPEED = 1.5  # m/s at which a lost camera may have been carried
_UNKNOWN_SPEED = 10.0  # m/s, until a step has been measured: a recording may start in a moving car


class MotionModel:
    def __init__(self, T_base_camera: Floats | None) -> None:
        self.T_world_camera: Floats = np.eye(4)  # at the last tracked frame
        self._mount = None if T_base_camera is None else (invert(T_base_camera), T_base_camera)
        self._mount_then = self._mount
        self._wheels = WheelHistory()
        self._t = math.nan
        self._velocity = np.zeros(6)
        self._speed = _UNKNOWN_SPEED  # over the last step, however long ago
        self._creep: Floats = np.zeros(3)  # how far the last frames have gone beyond the wheels'
        self._wheels_then: Pose2 | None = None
        self.wheels_now: Pose2 | None = None

    def remount(self, T_base_camera: Floats) -> None:
        self._mount = invert(T_base_camera), T_base_camera

    def predict(self, t: float, odometry: Odometry | None) -> Floats:
        self._wheels.add(odometry)
        self.wheels_now = self._wheels.pose_at(t)
        if self._mount and self._mount_then and self._wheels_then and self.wheels_now:
            rolled = self._wheels_then.inverse() @ self.wheels_now
            return self.T_world_camera @ self._mount_then[0] @ rolled.matrix() @ self._mount[1]
        if t > self._t:
            return moved_camera(self.T_world_camera, self._velocity * min(t - self._t, _MAX_COAST))
        return self.T_world_camera.copy()

    @property
    def _has_wheels(self) -> bool:
        return bool(self._mount and self._wheels_then and self.wheels_now)

    def surprises_wheels(self, pose: Floats, guess: Floats) -> bool:
        return self._has_wheels and apart(pose, guess) > _WHEEL_NOISE + 0.1 * apart(guess, self.T_world_camera)

    def reckoned(self, pose: Floats, guess: Floats) -> Floats | None:
        """Where the wheels alone would be, if `pose` has leapt or crept away from them; else None."""
        if not self._has_wheels:
            return None
        allowed = _WHEEL_NOISE + 0.06 * apart(guess, self.T_world_camera) / (1 - _CREEP_MEMORY)
        alone = guess.copy()
        alone[:3, 3] -= self._creep
        return None if apart(pose, alone) < allowed else alone

    def wheels_deny(self, pose: Floats, guess: Floats) -> bool:
        """A far-off place that looks the same is more likely a look-alike than a leap."""
        # The last pose counts too, since it may be the wheels that jumped, as when an encoder is reset.
        return self._has_wheels and apart(pose, guess) > _SHOVE and apart(pose, self.T_world_camera) > _SHOVE

    def is_stale(self, t: float) -> bool:
        """Whether so long has passed, with no wheels to tell of it, that the prediction means little."""
        return not self._has_wheels and t - self._t > _MAX_COAST

    def could_reach(self, pose: Floats, t: float) -> bool:
        return apart(pose, self.T_world_camera) < _SHOVE + max(_WALKING_SPEED, 2 * self._speed) * abs(t - self._t)

    def jump(self, T_world_camera: Floats) -> None:
        """Go on in another world, in which the next pose is this. The leap there is no motion."""
        self.T_world_camera = T_world_camera
        self._t = math.nan

    def update(self, t: float, T_world_camera: Floats, guess: Floats) -> None:
        _add_creep(T_world_camera, guess, self._has_wheels, self._creep)
        rate = 1 / (t - self._t) if 0 < t - self._t < 2 * _MAX_COAST else 0.0
        _measure_velocity(self.T_world_camera, T_world_camera, rate, self._velocity)
        if t > self._t:
            self._speed = apart(T_world_camera, self.T_world_camera) / (t - self._t)
        self._mount_then = self._mount
        self.T_world_camera = T_world_camera
        self._t = t
        self._wheels_then = self.wheels_now


@lean_kernel
def _add_creep(pose: Floats, guess: Floats, has_wheels: bool, creep: Floats) -> None:
    for i in range(3):
        creep[i] = _CREEP_MEMORY * (creep[i] + pose[i, 3] - guess[i, 3])
    if not (has_wheels and dot(vector(creep), vector(creep)) < _MOST_CREEP**2):
        creep.fill(0)


@lean_kernel
def _measure_velocity(before: Floats, after: Floats, rate: float, out: Floats) -> None:
    x = unrotate(before, column(after, 0))
    y = unrotate(before, column(after, 1))
    z = unrotate(before, column(after, 2))
    put(out, scaled(into_frame(before, column(after, 3), 1.0), rate))
    put(out[3:], scaled((y[2] - z[1], z[0] - x[2], x[1] - y[0]), rate / 2))
