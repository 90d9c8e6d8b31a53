"""Where the robot is since the service started, through every route and every pause between them."""

import math
from typing import NamedTuple

import numpy as np

from runtime.control.step import Step
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, invert
from runtime.values import Odometry
from runtime.vision.wheel_history import WheelHistory

# Variances of distance and of heading, for each metre or radian moved. Both are rough: the first is the drift on long
# routes in the simulator, and the second that of a small base's wheels.
_TRACKED = 0.003**2, 0.001**2
_RECKONED = 0.02**2, 0.04**2
_LEAP = 0.5  # metres or radians in one step; more is a reset of the encoders


class PoseEstimate(NamedTuple):
    pose: Pose2
    covariance: Floats  # (3, 3) of x, y and yaw, in the same frame


class RunningPose:
    """It adds up the camera's steps, and the wheels' where the camera's map is lost or new."""

    def __init__(self) -> None:
        self.estimate = PoseEstimate(Pose2(), np.zeros((3, 3)))
        self.motion = self.rolled = Pose2()  # in the newest step: the estimate's, and the wheels'
        self._wheels = WheelHistory()
        self._wheel_pose = Pose2(math.nan)
        self._seen: tuple[object, Floats] | None = None  # the map's identity, and T_world_base in it

    def advance(self, step: Step, tracker: object, odometry: Odometry | None) -> None:
        self._wheels.add(odometry)
        self.motion = self.rolled = Pose2()
        if not (tracks := step.tracks):
            return
        seen = self._seen
        wheel_pose = self._wheel_pose
        self._wheel_pose = self._wheels.pose_at(tracks.t) or Pose2(math.nan)
        T_world_base = tracks.T_world_camera @ invert(step.T_base_camera)
        self._seen = None if tracks.lost else ((tracker, tracks.restarts), T_world_base)
        if math.hypot(*(rolled := wheel_pose.inverse() @ self._wheel_pose)) < _LEAP:
            self.rolled = rolled if wheel_pose != self._wheel_pose else Pose2()
        if seen and self._seen and seen[0] == self._seen[0]:
            self._move(Pose2.from_matrix(invert(seen[1]) @ T_world_base), _RECKONED if tracks.is_reckoned else _TRACKED)
        else:
            self._move(self.rolled, _RECKONED)

    def _move(self, motion: Pose2, variances: tuple[float, float]) -> None:
        before, covariance = self.estimate
        size = math.hypot(*motion)
        self.motion = motion
        pose = before @ motion
        # F C F^T + Q, where F adds (a, b) times the heading's error to the position's.
        (xx, xy, xh), (_, yy, yh), (_, _, hh) = covariance.tolist()
        a = before.y - pose.y
        b = pose.x - before.x
        xx = xx + a * (2 * xh + a * hh) + size * variances[0]
        yy = yy + b * (2 * yh + b * hh) + size * variances[0]
        xy = xy + a * yh + b * xh + a * b * hh
        xh = xh + a * hh
        yh = yh + b * hh
        self.estimate = PoseEstimate(pose, np.array(((xx, xy, xh), (xy, yy, yh), (xh, yh, hh + size * variances[1]))))
