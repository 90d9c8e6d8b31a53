"""How wrong the pose may be, and how wrong the wheels and the gyro are: one Kalman filter on the floor.

Its errors are   m  of the landmarks in use, against the world that it started in   (x, y, yaw in the base's frame)
                 e  of the pose, against those landmarks                            (the same)
                 p  of the motion model: turn, veer, and the gyro's scale and bias

    motion     u = arc(k d,  (1 + p0) a + p1 d),  or with a gyro  arc(k d,  (1 + p2) g - p3 dt)
               m' = F m,   e' = F e + G p + slip
    landmarks  measure e
    new ones   inherit their share s of it:  m += s e,  e -= s e

The wheels' scale k is learned with the stereo calibration, since it cannot be told from that here.
What landmarks later reveal of p also corrects m, which is the error of a blind stretch before them.
"""

import math

import numpy as np

from runtime.core.arrays import Floats, kernel
from runtime.core.geometry import Pose2
from runtime.vision.algebra import Vector, dot, put, rotate, vector
from runtime.vision.small_systems import copy_matrix, inverse3, product

_M = slice(0, 3)
_E = slice(3, 6)

# Sigmas at the start. Wheels that differ by 1 % veer 0.04 rad/m on a track of 23 cm.
_MODEL = np.array([0.025, 0.04, 0.01, 0.005])
_MOST_MODEL_ERROR = np.array([0.15, 0.3, 0.05, 0.05])
_MODEL_DRIFT = np.array([0.004, 0.004, 0.0, 2e-4]) ** 2  # for each metre rolled, as floors and loads change
_SLIP = 0.01**2  # variance of a wheel's slip, times the second that it lasts
_WHEEL_ARM = 0.115  # metres; a wider base turns more truly
_SCALE = 0.03  # of the distance: what wheels and landmarks may differ by, until both are calibrated
_SIDEWAYS = 0.01  # of the distance rolled; it also covers a mount that is half a degree off
_SKEW = 0.02  # of one frame's turn, since the camera's clock and the wheels' differ a little
_GYRO_NOISE = 5e-4**2  # rad² a second
_AT_REST = np.array([2e-5, 2e-5, 5e-5]) ** 2  # in one frame
_SHOVE = 30.0  # squared Mahalanobis distance past which the wheels are disbelieved; chance gives it once in 10^6
_LEVER = 1.0  # metres at which an error of heading is counted as one of position


class PoseFilter:
    def __init__(self) -> None:
        self.model = np.zeros(4)
        self.wheel_scale = 0.0
        self._P: Floats = np.diag(np.concatenate([np.zeros(3), _AT_REST, _MODEL**2]))
        self._transition = np.eye(10)

    @property
    def local_covariance(self) -> Floats:
        """Of e."""
        return self._P[_E, _E]

    @property
    def covariance(self) -> Floats:
        """Of m + e."""
        P = self._P
        return P[_M, _M] + P[_M, _E] + P[_E, _M] + P[_E, _E]

    @property
    def uncertainty(self) -> float:
        return pose_sigma(self.covariance)

    def predict(self, rolled: Pose2, dt: float, gyro_turn: float | None) -> Pose2:
        """Gives the base's motion, from what the wheels and the gyro report."""
        distance = rolled.x * math.cos(rolled.yaw / 2) + rolled.y * math.sin(rolled.yaw / 2)
        p = self.model.tolist()
        travel = max(abs(distance), _WHEEL_ARM * abs(rolled.yaw))
        slip = _SLIP * travel**2 / dt / 2
        if gyro_turn is None or not travel:
            turn = (1 + p[0]) * rolled.yaw + p[1] * distance
            by_model = rolled.yaw, distance, 0.0, 0.0
            turn_noise = slip / _WHEEL_ARM**2
        else:
            turn = (1 + p[2]) * gyro_turn - p[3] * dt
            by_model = 0.0, 0.0, gyro_turn, -dt
            turn_noise = _GYRO_NOISE * dt
        if gyro_turn is not None and not travel:
            self._measure_bias(gyro_turn / dt, _GYRO_NOISE / dt)
        motion = Pose2.arc((1 + self.wheel_scale) * distance, turn)
        noise = slip + (_SCALE * distance) ** 2, (_SIDEWAYS * travel) ** 2, turn_noise + (_SKEW * turn) ** 2
        _propagate(motion[:], by_model, (distance, travel), noise, self._transition, self._P)
        return motion

    def inflate(self, error: Floats) -> None:
        """The base may have moved by about this without the wheels' knowing."""
        self._P[_E, _E] += np.diag(np.square(error))

    def is_surprised(self, offset: Floats, information: Floats) -> bool:
        """By landmarks that, alone, put the base at `offset` from the prediction."""
        return _surprise(self._P, offset, information) > _SHOVE

    def could_be(self, offset: Floats) -> bool:
        return bool(offset @ np.linalg.solve(self.local_covariance, offset) < _SHOVE)

    def correct(self, offset: Floats, information: Floats) -> Pose2:
        """The pose has been moved by `offset`, on landmarks with this information. Gives the correction of m."""
        return Pose2(*_correct(self._P, self.model, offset, information))

    def hand_over(self, share: float) -> None:
        """This share of the landmarks in use is new."""
        A = np.eye(10)
        A[_M, _E] = share * np.eye(3)
        A[_E, _E] = (1 - share) * np.eye(3)
        self._P = A @ self._P @ A.T

    def settle(self) -> None:
        """Take the landmarks in use as right."""
        self._P[_M] = 0.0
        self._P[:, _M] = 0.0

    def restart(self) -> None:
        """Take the pose as right too."""
        self.hand_over(1.0)
        self.settle()
        self.inflate(np.sqrt(_AT_REST))

    def _measure_bias(self, rate: float, variance: float) -> None:
        column = self._P[:, 9].copy()
        error = rate - self.model[3]
        if error**2 < _SHOVE * (column[9] + variance):  # more is a turn that the wheels have not reported yet
            self.model[3] += column[9] / (column[9] + variance) * error
            self._P -= np.outer(column, column) / (column[9] + variance)


@kernel
def _propagate(
    motion: Vector, turn_by_model: tuple[float, ...], rolled: tuple[float, float], noise: Vector, A: Floats, P: Floats
) -> None:
    """P = A P A^T + Q. `rolled` is the base's distance and a wheel's; `A` starts as the identity."""
    x, y, yaw = motion
    distance, travel = rolled
    cos = math.cos(yaw)
    sin = math.sin(yaw)
    for at in (0, 3):  # as `carried`
        put(A[at, at:], (cos, sin, sin * x - cos * y))
        put(A[at + 1, at:], (-sin, cos, cos * x + sin * y))
    for k in range(4):
        A[4, 6 + k] = turn_by_model[k] * (distance / 2)
        A[5, 6 + k] = turn_by_model[k]
    copy_matrix(product(A, product(A, P).T).T, P)
    for i in range(3):
        P[3 + i, 3 + i] += _AT_REST[i] + noise[i]
    for k in range(4):
        P[6 + k, 6 + k] += _MODEL_DRIFT[k] * travel


@kernel
def _innovation_information(P: Floats, information: Floats) -> Floats:
    """(P + R)^-1, in a form that bears an R^-1 with no inverse."""
    return product(inverse3(product(information, P[3:6, 3:6]) + np.eye(3)), information)


@kernel
def _surprise(P: Floats, offset: Floats, information: Floats) -> float:
    return dot(vector(offset), rotate(_innovation_information(P, information), vector(offset)))


@kernel
def _correct(P: Floats, model: Floats, offset: Floats, information: Floats) -> Vector:
    pull = rotate(inverse3(P[3:6, 3:6]), vector(offset))
    for k in range(4):
        model[k] = min(max(model[k] + dot(vector(P[6 + k, 3:6]), pull), -_MOST_MODEL_ERROR[k]), _MOST_MODEL_ERROR[k])
    correction = rotate(P[:3, 3:6], pull)
    learned = product(product(P[:, 3:6], _innovation_information(P, information)), P[3:6])
    for i in range(len(P)):
        for j in range(i + 1):
            P[i, j] = P[j, i] = (P[i, j] - learned[i, j] + P[j, i] - learned[j, i]) / 2
    return correction


def carried(motion: Pose2) -> Floats:
    """F: takes an error (x, y, yaw) from the base's frame before this motion into the one after it."""
    cos = math.cos(motion.yaw)
    sin = math.sin(motion.yaw)
    x, y, _ = motion.inverse()
    return np.array(((cos, sin, y), (-sin, cos, -x), (0.0, 0.0, 1.0)))


def pose_sigma(covariance: Floats) -> float:
    """Of position and heading together, in metres."""
    return math.sqrt(max(covariance[0, 0] + covariance[1, 1] + _LEVER**2 * covariance[2, 2], 0.0))
