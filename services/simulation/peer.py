"""Pose feedback on some other tracker, in the same loop and with the same control law."""

from collections.abc import Callable

from runtime.arrays import Floats
from runtime.devices import Camera
from runtime.geometry import Pose2, invert
from runtime.values import StereoFrame

Peer = Callable[[StereoFrame], Floats | None]
"""Gives T_world_camera, or None when it is lost."""


class PeerCamera:
    """Shows every frame to the peer on its way to the loop."""

    def __init__(self, camera: Camera, peer: Peer, T_base_camera: Floats) -> None:
        self.rig, self.close = camera.rig, camera.close
        self._camera, self._peer, self._mount = camera, peer, T_base_camera
        self._poses: dict[float, Pose2] = {}

    def read(self, timeout: float) -> StereoFrame | None:
        frame, self._poses = self._camera.read(timeout), {}
        if frame and (T_world_camera := self._peer(frame)) is not None:
            self._poses[frame.t] = Pose2.from_matrix(self._mount @ T_world_camera @ invert(self._mount))
        return frame

    def pose_at(self, t: float) -> Pose2 | None:
        return self._poses.get(t)
