"""Where the base is on the route, by vision, by the wheels, or by a pose that is handed in."""

import math
from collections.abc import Callable

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.events import Event, event
from runtime.core.geometry import Pose2, invert
from runtime.values import StereoFrame
from runtime.vision.tracks import Tracks

PoseSource = Callable[[float], Pose2 | None]
"""The base's pose at a time, in any fixed frame; None if it is not known."""


class Locator:
    """After `anchor(None)`, the route's frame is wherever the base is at the next `locate` that succeeds."""

    def __init__(self, T_base_camera: Floats, source: PoseSource | None) -> None:
        self._T_camera_base = invert(T_base_camera)
        self._source = source
        self.T_route_world: Floats = np.eye(4)
        self.is_anchored = False

    @property
    def uses_vision(self) -> bool:
        return self._source is None

    def remount(self, T_base_camera: Floats) -> None:
        self._T_camera_base = invert(T_base_camera)

    def anchor(self, T_route_world: Floats | None) -> None:
        self.is_anchored = T_route_world is not None
        self.T_route_world = self.T_route_world if T_route_world is None else T_route_world

    def blindness(self, tracks: Tracks | None, age: float) -> Event:
        """Why `locate` gave None."""
        if not self.uses_vision:
            return event("no_odometry", age=age)
        return event("vision_lost", cause=tracks.reason if tracks else "the camera sends no images: check its cable")

    def locate(self, t: float, tracks: Tracks | None, first_pose: Pose2) -> Pose2 | None:
        """A route that has no anchor yet is laid so that the base is at `first_pose`."""
        if self._source:
            pose = self._source(t)
            T_world_base = pose.matrix() if pose else None
        else:
            T_world_base = tracks.T_world_camera @ self._T_camera_base if tracks and not tracks.lost else None
        if T_world_base is None:
            return None
        if not self.is_anchored:
            self.anchor(first_pose.matrix() @ invert(T_world_base))
        return Pose2.from_matrix(self.T_route_world @ T_world_base)


class FreezeDetector:
    """A camera that repeats its last picture under new timestamps would pass for a robot at rest."""

    _NOTICEABLE = 0.01  # metres or radians: more than a pixel

    def __init__(self) -> None:
        self._sample = b""
        self._moved = Pose2()

    def check(self, frame: StereoFrame, moved: Pose2) -> Event | None:
        sample = frame.left[::17, ::19].tobytes()
        self._moved = self._moved @ moved if sample == self._sample else Pose2()
        self._sample = sample
        distance = math.hypot(*self._moved)
        return event("frozen_images", moved=distance) if distance > self._NOTICEABLE else None
