"""Rigid motion in space and on the floor. `T_a_b` takes points from frame b into frame a."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from runtime.core.arrays import Floats
from runtime.errors import InputError

# Columns: the optical axes (right, down, forward) of a level camera, in the base frame.
_R_BASE_LEVEL_CAMERA = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])


def wrap_angle(angle: float) -> float:
    """The same direction, in [-pi, pi]."""
    return math.remainder(angle, math.tau)


def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class Pose2(NamedTuple):
    """A pose on the floor. `a @ b` composes, as their matrices would."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    def __matmul__(self, other: "Pose2") -> "Pose2":
        cos = math.cos(self.yaw)
        sin = math.sin(self.yaw)
        return Pose2(
            self.x + cos * other.x - sin * other.y,
            self.y + sin * other.x + cos * other.y,
            wrap_angle(self.yaw + other.yaw),
        )

    def inverse(self) -> "Pose2":
        cos = math.cos(self.yaw)
        sin = math.sin(self.yaw)
        return Pose2(-cos * self.x - sin * self.y, sin * self.x - cos * self.y, -self.yaw)

    def toward(self, other: "Pose2", share: float) -> "Pose2":
        """Interpolate, or extrapolate, between nearby poses."""
        return Pose2(
            self.x + share * (other.x - self.x),
            self.y + share * (other.y - self.y),
            wrap_angle(self.yaw + share * wrap_angle(other.yaw - self.yaw)),
        )

    def matrix(self) -> Floats:
        cos = math.cos(self.yaw)
        sin = math.sin(self.yaw)
        return np.array(
            (cos, -sin, 0.0, self.x, sin, cos, 0.0, self.y, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0)
        ).reshape(4, 4)

    @staticmethod
    def from_matrix(T: Floats) -> "Pose2":
        """Drop height, roll and pitch."""
        return Pose2(float(T[0, 3]), float(T[1, 3]), math.atan2(T[1, 0], T[0, 0]))

    @staticmethod
    def arc(distance: float, turn: float) -> "Pose2":
        """Where a wheeled base ends after `distance` metres on a circle that turns it by `turn`."""
        half = turn / 2
        chord = distance * (math.sin(half) / half if half else 1.0)
        return Pose2(chord * math.cos(half), chord * math.sin(half), turn)

    @staticmethod
    def rolled(left: float, right: float, track_width: float) -> "Pose2":
        """Where a differential base ends after its wheels roll these distances."""
        return Pose2.arc((left + right) / 2, (right - left) / track_width)


def moved_points(pose: Pose2, points: Floats) -> Floats:
    """Points (n, 2) in the pose's own frame, given in its parent's."""
    cos = math.cos(pose.yaw)
    sin = math.sin(pose.yaw)
    return np.asarray(points @ ((cos, sin), (-sin, cos)) + (pose.x, pose.y))


def rotation(vector: ArrayLike) -> Floats:
    """About this axis, by its length. SciPy's would add 25 MB to the loop's process."""
    return np.asarray(cv2.Rodrigues(np.array(vector, float))[0], float)


def rotation_vector(R: Floats) -> Floats:
    return np.asarray(cv2.Rodrigues(np.array(R, float))[0], float).ravel()


def rigid(R: ArrayLike, translation: ArrayLike) -> Floats:
    T = np.eye(4)
    T[:3, :3] = R
    T[:3, 3] = translation
    return T


def invert(T_a_b: Floats) -> Floats:
    # On plain floats this is several times quicker than in NumPy, and it runs on every frame.
    (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = T_a_b.tolist()
    p = -a * x - d * y - g * z
    q = -b * x - e * y - h * z
    r = -c * x - f * y - i * z
    return np.array((a, d, g, p, b, e, h, q, c, f, i, r, 0.0, 0.0, 0.0, 1.0)).reshape(4, 4)


def adjoint(T_a_b: Floats) -> Floats:
    """The 6x6 matrix that takes a twist (velocity, turn rate) from frame b into frame a."""
    R = T_a_b[:3, :3]
    x, y, z = T_a_b[:3, 3].tolist()
    out = np.zeros((6, 6))
    out[:3, :3] = R
    out[3:, 3:] = R
    out[:3, 3:] = ((0, -z, y), (z, 0, -x), (-y, x, 0)) @ R
    return out


def camera_mount(
    x: float = 0.0, y: float = 0.0, z: float = 0.0, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0
) -> Floats:
    """T_base_camera. With zero angles it looks straight ahead; pitch > 0 looks down, yaw > 0 left."""
    tilt = rotation((0, 0, yaw)) @ rotation((0, pitch, 0)) @ rotation((roll, 0, 0))
    return rigid(tilt @ _R_BASE_LEVEL_CAMERA, [x, y, z])


def checked_rigid(matrix: ArrayLike, name: str) -> Floats:
    """A copy of a user's 4x4 transform, with rounding removed from its rotation."""
    T = np.array(matrix, dtype=float)
    if T.shape != (4, 4) or not np.isfinite(T).all() or not np.allclose(T[3], [0, 0, 0, 1]):
        raise InputError(f"{name} must be a finite 4x4 matrix whose last row is 0 0 0 1")
    R = T[:3, :3]
    if not np.allclose(R @ R.T, np.eye(3), atol=5e-3) or np.linalg.det(R) < 0:
        raise InputError(f"{name} is scaled, sheared or mirrored: its top left 3x3 must be a rotation")
    U, _, Vt = np.linalg.svd(R)
    return rigid(U @ Vt, T[:3, 3])
