"""Predicts a camera on a wheeled base, with its covariance: by wheels and gyro as the filter has learned them."""

import math

import numpy as np

from runtime.core.arrays import Floats, kernel
from runtime.core.geometry import Pose2, adjoint, invert
from runtime.values import Odometry
from runtime.vision.algebra import column, into_frame, unrotate
from runtime.vision.estimate import PoseFilter
from runtime.vision.motion import MotionModel
from runtime.vision.prior import Prior
from runtime.vision.small_systems import marginal, product

_ORDER = [0, 1, 5, 2, 3, 4]  # of the base's twist: x, y and yaw, then height, roll and pitch
# Sigmas of height, roll and pitch from one frame to the next: a door sill, and a mast that rocks.
_OFF_FLOOR_COVARIANCE = np.diag(np.square([5e-4, 0.005, 0.005]))
_OFF_FLOOR_INFORMATION = np.linalg.inv(_OFF_FLOOR_COVARIANCE)
_CORRELATION = 3.0  # landmarks share errors, so together they know less than their sum
_FASTEST = np.array([3.0, 0.5, 6.0])  # m/s, m/s and rad/s; more is a reset of the encoders
_STEP_ALLOWANCE = 0.03  # metres or radians on top of that, in any step
_LONGEST_GYRO_SPAN = 0.15  # seconds; over more, frames may have gone by unread


class WheeledMotion(MotionModel):
    def __init__(self, T_base_camera: Floats) -> None:
        super().__init__(T_base_camera)
        self.filter = PoseFilter()
        self.gyro: tuple[float, float, float] | None = None  # of the coming frame
        self.step = Pose2()  # of the base, since the frame before
        self._unconfirmed = Pose2()  # since the last tracked frame
        self._rolled_to: tuple[float, Pose2, Floats] | None = None
        self.remount(T_base_camera)

    @property
    def is_informed(self) -> bool:
        """Whether the wheels account for all motion since the last tracked frame."""
        return self.wheels_now is not None and (self._wheels_then is not None or math.isnan(self._t))

    def remount(self, T_base_camera: Floats) -> None:
        super().remount(T_base_camera)
        self.T_base_camera = T_base_camera
        self._T_camera_base = invert(T_base_camera)
        self._to_camera = adjoint(self._T_camera_base).take(_ORDER, axis=1)
        self._to_base = adjoint(T_base_camera)[_ORDER]

    def predict(self, t: float, odometry: Odometry | None) -> Floats:
        guess = super().predict(t, odometry)
        self.step = Pose2()
        if self.wheels_now is None:
            return guess
        before = self._rolled_to
        self._rolled_to = t, self.wheels_now, self.T_base_camera
        if not (before and self._mount_then and self.is_informed):
            return guess
        rolled = before[1].inverse() @ self.wheels_now
        dt = t - before[0]
        if any(abs(step) > _STEP_ALLOWANCE + most * dt for step, most in zip(rolled, _FASTEST.tolist(), strict=True)):
            self.filter.inflate(_FASTEST / 6 * dt)
        else:
            # A gyro on a moving head tells of the head too.
            is_fixed = before[2] is self.T_base_camera or np.abs(before[2] - self.T_base_camera).max() < 1e-6
            is_usable = dt < _LONGEST_GYRO_SPAN and is_fixed
            turn = float(self.T_base_camera[2, :3] @ self.gyro) * dt if self.gyro and is_usable else math.nan
            self.step = self.filter.predict(rolled, dt, turn if math.isfinite(turn) else None)
        self._unconfirmed = self._unconfirmed @ self.step
        return self.T_world_camera @ self._mount_then[0] @ self._unconfirmed.matrix() @ self.T_base_camera

    def update(self, t: float, T_world_camera: Floats, guess: Floats) -> None:
        super().update(t, T_world_camera, guess)
        self._unconfirmed = Pose2()

    def prior(self, guess: Floats) -> Prior:
        """The predicted pose, and the covariance and information of the camera's twist from it."""
        covariance = np.zeros((6, 6))
        covariance[:3, :3] = self.filter.local_covariance
        covariance[3:, 3:] = _OFF_FLOOR_COVARIANCE
        information = self._to_base.T @ np.linalg.inv(covariance) @ self._to_base
        return guess, self._to_camera @ covariance @ self._to_camera.T, information

    def offset(self, guess: Floats, pose: Floats) -> Floats:
        """Of the base: x, y and yaw."""
        return _planar_step(guess, pose, self._T_camera_base)

    def planar_information(self, camera_information: Floats) -> Floats:
        """What landmarks tell of the base's x, y and yaw, whatever its height, roll and pitch."""
        return _planar_information(camera_information, self._to_camera)

    def world_shift(self, pose: Floats, correction: Pose2) -> Floats:
        """The motion of the world that moves the base, at this pose of the camera, by `correction`."""
        T_world_base = pose @ self._T_camera_base
        # Transposing in place of the inverse would triple the rounding in the rotation at every frame.
        return np.asarray(T_world_base @ correction.matrix() @ np.linalg.inv(T_world_base))


@kernel
def _planar_step(first: Floats, second: Floats, T_camera_base: Floats) -> Floats:
    before = product(first, T_camera_base)
    after = product(second, T_camera_base)
    shift = into_frame(before, column(after, 3), 1.0)
    ahead = unrotate(before, column(after, 0))
    return np.array((shift[0], shift[1], math.atan2(ahead[1], ahead[0])))


@kernel
def _planar_information(camera_information: Floats, to_camera: Floats) -> Floats:
    """The Schur complement of height, roll and pitch, which have a prior of their own."""
    H = product(to_camera.T, product(camera_information, to_camera))
    for i in range(3):
        H[3 + i, 3 + i] += _CORRELATION * _OFF_FLOOR_INFORMATION[i, i]
    return marginal(H) / _CORRELATION
