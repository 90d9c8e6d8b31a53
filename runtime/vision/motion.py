"""Where the camera probably is now: by the wheels if they report, otherwise by its last velocity."""

import math

import numpy as np

from runtime.arrays import Floats
from runtime.geometry import Pose2, invert
from runtime.odometry import OdometryHistory
from runtime.values import Odometry
from runtime.vision.algebra import move_camera

_MAX_COAST = 0.5  # seconds for which a velocity is believed
_SHOVE = 0.5  # metres that the robot may be moved without its wheels knowing
_WALKING_SPEED = 1.5


class MotionModel:
    def __init__(self, T_base_camera: Floats | None) -> None:
        self.T_world_camera: Floats = np.eye(4)  # at the last tracked frame
        self._mount = None if T_base_camera is None else (invert(T_base_camera), T_base_camera)
        self._wheels = OdometryHistory()
        self._t = math.nan
        self._velocity = np.zeros(6)
        self._wheels_then: Pose2 | None = None
        self._wheels_now: Pose2 | None = None

    def predict(self, t: float, odometry: Odometry | None) -> Floats:
        self._wheels.add(odometry)
        self._wheels_now = self._wheels.pose_at(t)
        if self._mount and self._wheels_then and self._wheels_now:
            T_camera_base, T_base_camera = self._mount
            rolled = self._wheels_then.inverse() @ self._wheels_now
            return self.T_world_camera @ T_camera_base @ rolled.matrix() @ T_base_camera
        guess = self.T_world_camera.copy()
        if t > self._t:
            move_camera(guess, self._velocity * min(t - self._t, _MAX_COAST))
        return guess

    def wheels_deny(self, pose: Floats, guess: Floats) -> bool:
        """A far-off place that looks the same is more likely a look-alike than a leap."""
        # The last pose counts too, since it may be the wheels that jumped, as when an encoder is reset.
        nearest = min(math.dist(pose[:3, 3], known[:3, 3]) for known in (guess, self.T_world_camera))
        return bool(self._mount and self._wheels_then and self._wheels_now) and nearest > _SHOVE

    def could_reach(self, pose: Floats, t: float) -> bool:
        speed = max(_WALKING_SPEED, 2 * math.hypot(*self._velocity[:3]))
        return math.dist(pose[:3, 3], self.T_world_camera[:3, 3]) < _SHOVE + speed * abs(t - self._t)

    def update(self, t: float, T_world_camera: Floats) -> None:
        self._velocity[:] = 0
        if 0 < t - self._t < 2 * _MAX_COAST:
            step = invert(self.T_world_camera) @ T_world_camera
            turn = step[2, 1] - step[1, 2], step[0, 2] - step[2, 0], step[1, 0] - step[0, 1]
            self._velocity[:3], self._velocity[3:] = step[:3, 3], np.multiply(turn, 0.5)
            self._velocity /= t - self._t
        self.T_world_camera, self._t, self._wheels_then = T_world_camera, t, self._wheels_now
