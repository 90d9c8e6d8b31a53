"""Where the robot is, from the service's status and from the transforms of others."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2
from services.ros2.frames import FrameError, Frames, plain

Status = dict[str, Any]

POSE_AGE = 0.05  # seconds: a camera's usual latency, and half a frame


@dataclass(frozen=True)
class Sighting:
    """The robot in the bridge's frame."""

    pose: Pose2
    covariance: Floats  # (3, 3)
    v: float
    omega: float
    t: float  # about when the pose was seen
    T_bridge_service: Pose2
    epoch: int

    def at(self, t: float) -> Pose2:
        ahead = min(max(t - self.t, -0.5), 0.5)
        return self.pose @ Pose2.arc(self.v * ahead, self.omega * ahead)


class Whereabouts:
    """The bridge's frame starts where the robot first stood, and runs on when the service's starts anew."""

    def __init__(self, odom_frame: str, base_frame: str) -> None:
        self.odom_frame, self.base_frame, self.frames = plain(odom_frame), plain(base_frame), Frames()
        self.newest: Sighting | None = None
        self._last_pose = Pose2()

    def lose(self) -> None:
        self.newest = None

    def see(self, status: Status, now: float) -> None:
        odometry = status.get("odometry")
        if not odometry or not np.isfinite(np.array([*odometry["pose"], *odometry["covariance"]], float)).all():
            return
        pose, known = Pose2(*odometry["pose"]), self.newest
        shift = (
            known.T_bridge_service if known and known.epoch == odometry["epoch"] else self._last_pose @ pose.inverse()
        )
        cos, sin = math.cos(shift.yaw), math.sin(shift.yaw)
        turn, self._last_pose = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]), shift @ pose
        covariance = turn @ np.reshape(odometry["covariance"], (3, 3)) @ turn.T
        speeds = status["v"], status["omega"]
        self.newest = Sighting(self._last_pose, covariance, *speeds, now - POSE_AGE, shift, odometry["epoch"])

    def origin_of(self, frame: str, seen: Sighting, now: float) -> Pose2:
        """In the bridge's frame. The transforms of others come first, since a path in their frame is meant by them."""
        if not plain(frame):
            raise FrameError(f"the path has no frame_id: use {self.odom_frame!r}, {self.base_frame!r} or one of /tf")
        if link := self.frames.between(self.base_frame, frame, now):
            robot, T = seen.at(now - link.age), link.T
        elif link := self.frames.between(self.odom_frame, frame, now):
            robot, T = Pose2(), link.T
        else:
            raise FrameError(
                f"no transform leads from the frame {frame[:80]!r} to {self.base_frame!r}: "
                f"publish it, or give the path in {self.odom_frame!r} or {self.base_frame!r}"
            )
        if T[2, 2] < 0.98:
            raise FrameError(f"the frame {frame[:80]!r} is not level, with z up: give the path in {self.odom_frame!r}")
        return robot @ Pose2.from_matrix(T)
