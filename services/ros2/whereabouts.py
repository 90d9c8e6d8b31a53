"""Where the robot is, from the service's status and from the transforms of others."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2
from services.ros2.frames import FrameError, Frames, plain

Status = dict[str, Any]

POSE_AGE = 0.05  # seconds: a camera's usual latency, and half a frame

_MATCH_MEMORY = 1.0  # seconds
_MOST_MATCHES = 30
_JUMP = 0.3  # metres or radians; no delay explains more, so the odometry itself has jumped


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

    def route_origin(self, status: Status) -> Pose2 | None:
        """Where the service has laid the route of this status."""
        route = status["route"]
        odometry = status.get("odometry")
        if not (route and odometry) or None in (*route["pose"], *odometry["pose"]):
            return None
        return self.T_bridge_service @ Pose2(*odometry["pose"]) @ Pose2(*route["pose"]).inverse()


class OdometryMatch:
    """Where another node's odometry frame lies in the bridge's.

    Each match pairs a pose with a transform by when they arrived, so on a moving robot it is off by the speed times any
    delay of either. The frame itself barely drifts, so the most typical of the recent matches stands for it.
    """

    def __init__(self) -> None:
        self._frame = ""
        self._matches: deque[tuple[float, Pose2]] = deque(maxlen=_MOST_MATCHES)

    def forget(self) -> None:
        self._matches.clear()

    def add(self, frame: str, T_bridge_frame: Pose2, now: float) -> None:
        if frame != self._frame:
            self.forget()
        self._frame = frame
        self._matches.append((now, T_bridge_frame))

    def correction(self, frame: str, T_bridge_frame: Pose2, robot: Pose2, now: float) -> Pose2:
        """What takes the present match to the typical one."""
        recent = [match for t, match in self._matches if frame == self._frame and 0 <= now - t < _MATCH_MEMORY]
        corrections = [Pose2(), *(match @ T_bridge_frame.inverse() for match in recent)]
        # They are compared at the robot, since a small turn moves a distant origin far.
        shifts = np.array([robot.inverse() @ correction @ robot for correction in corrections])
        shifts[:, 2] = (shifts[:, 2] + math.pi) % math.tau - math.pi
        kept = np.flatnonzero(np.linalg.norm(shifts, axis=1) < _JUMP)
        spreads = np.linalg.norm(shifts[kept, None] - shifts[kept], axis=2).sum(axis=1)
        return corrections[int(kept[spreads.argmin()])]


class Whereabouts:
    """The bridge's frame starts where the robot first stood, and runs on when the service's starts anew."""

    def __init__(self, odom_frame: str, base_frame: str) -> None:
        self.odom_frame, self.base_frame, self.frames = plain(odom_frame), plain(base_frame), Frames()
        self.newest: Sighting | None = None
        self._last_pose = Pose2()
        self._match = OdometryMatch()

    def lose(self) -> None:
        self._match.forget()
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
        if not any(speeds):  # at rest every match is exact
            self._match.forget()
        elif not known or known.pose != self.newest.pose:
            with suppress(FrameError):
                frame = self.frames.odometry_frame(self.base_frame)
                if frame and (link := self.frames.between(self.base_frame, frame, now)):
                    self._match.add(frame, self.newest.at(now - link.age) @ Pose2.from_matrix(link.T), now)

    def origin_of(self, frame: str, seen: Sighting, now: float) -> Pose2:
        """In the bridge's frame. The transforms of others come first, since a path in their frame is meant by them."""
        if not plain(frame):
            raise FrameError(f"the path has no frame_id: use {self.odom_frame!r}, {self.base_frame!r} or one of /tf")
        if link := self.frames.between(self.base_frame, frame, now):
            robot = seen.at(now - link.age)
            T = link.T
            if not self.frames.is_on_robot(frame, self.base_frame):
                robot = self._pose_at_odometry(seen, now)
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

    def _pose_at_odometry(self, seen: Sighting, now: float) -> Pose2:
        """Where the robot was at the moment that the newest transform of its odometry tells of."""
        frame = self.frames.odometry_frame(self.base_frame)
        link = frame and self.frames.between(self.base_frame, frame, now)
        if not (frame and link):
            return seen.at(now)
        robot = seen.at(now - link.age)
        return self._match.correction(frame, robot @ Pose2.from_matrix(link.T), robot, now) @ robot
