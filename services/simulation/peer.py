"""Pose feedback on some other tracker, in the same loop and with the same control law."""

import math
from collections.abc import Callable
from typing import NamedTuple

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, invert
from runtime.devices import Camera
from runtime.odometry.visual_odometry import PoseSource
from runtime.values import BaseReading, StereoFrame
from runtime.vision.wheel_history import WheelHistory

Shares = tuple[float, float, float]  # of a step forward, sideways and in heading

_JUMP = 0.05  # metres or radians in one frame, which no wheel slips


class Peer(NamedTuple):
    track: Callable[[StereoFrame], Floats | None]  # gives T_world_camera, or None when it is lost
    wheel_shares: Shares | None = None  # if the wheels are fused in


class PeerCamera:
    """Shows every frame to the peer on its way to the loop."""

    def __init__(self, camera: Camera, peer: Peer, T_base_camera: Floats) -> None:
        self.rig, self.close = camera.rig, camera.close
        self._camera, self._track, self._mount = camera, peer.track, T_base_camera
        self._poses: dict[float, Pose2] = {}

    def read(self, timeout: float) -> StereoFrame | None:
        frame, self._poses = self._camera.read(timeout), {}
        if frame and (T_world_camera := self._track(frame)) is not None:
            self._poses[frame.t] = Pose2.from_matrix(self._mount @ T_world_camera @ invert(self._mount))
        return frame

    def pose_at(self, t: float) -> Pose2 | None:
        return self._poses.get(t)


class WheelFusion:
    """Loose coupling, which is all that a closed tracker allows. On each axis, step = (1 - s) seen + s rolled.

    While the peer is lost, and when it jumps, the step is the wheels' alone.
    """

    def __init__(self, seen: PoseSource, read_wheels: Callable[[], BaseReading | None], shares: Shares) -> None:
        self._seen, self._read_wheels, self._shares = seen, read_wheels, shares
        self._wheels, self._pose = WheelHistory(), Pose2()
        self._seen_then: Pose2 | None = None
        self._rolled_then: Pose2 | None = None

    def pose_at(self, t: float) -> Pose2 | None:
        if reading := self._read_wheels():
            self._wheels.add(reading.odometry)
        seen, rolled = self._seen(t), self._wheels.pose_at(t)
        if rolled is None:
            return None
        step = (self._rolled_then or rolled).inverse() @ rolled
        if seen and self._seen_then and math.dist(own := self._seen_then.inverse() @ seen, step) < _JUMP:
            step = Pose2(*(a + share * (b - a) for a, b, share in zip(own, step, self._shares, strict=True)))
        self._pose, self._seen_then, self._rolled_then = self._pose @ step, seen, rolled
        return self._pose
