"""A taught route: where the base went, and a chain of map keyframes along it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runtime.core.arrays import Floats, Ints
from runtime.core.geometry import Pose2, invert
from runtime.map.keyframes import MapKeyframe, landmarks_in_view
from runtime.map.paths import metres_along
from runtime.map.topometric import ParentEdge
from runtime.values import StereoRig
from runtime.vision.landmarks import LANDMARK, Records

TURN_RADIUS = 1.5  # metres of travel that change the view as much as a radian of turn

# What a teach pass keeps of each landmark. Version 1 of the route's file holds these very fields.
TAUGHT_LANDMARK = np.dtype(
    [
        ("level", "<i4"),
        ("point", "<f8", 4),
        ("T_world_anchor", "<f8", (3, 4)),
        ("state", "<f8", 3),
        ("covariance", "<f8", (3, 3)),
        ("T_world_view", "<f8", (3, 4)),
        ("view_pixel", "<f8", 2),
        ("slant", "<f8", 2),
        ("stereo_slant", "<f8", 2),
    ]
)

_STRIDE = 2  # views for each map keyframe: one every 0.8 m or 30 degrees


@dataclass(frozen=True, eq=False)
class TaughtRoute:
    """Over a long route the world drifts, but path and keyframes drift together. So both are used only locally."""

    rig: StereoRig
    T_route_world: Floats
    path: Floats  # (p, 3) x, y and yaw of the base, a centimetre or so apart
    view_rows: Ints  # (v,) of the path
    view_poses: Floats  # (v, 4, 4) T_world_camera
    jpegs: list[bytes]
    landmarks: list[Records]
    parent_edge: ParentEdge
    version: int = 2  # of the file that it was read from

    @cached_property
    def along(self) -> Floats:
        """Metres, for each row of the path."""
        return metres_along(self.path)

    @property
    def length(self) -> float:
        return float(self.along[-1])

    @cached_property
    def keyframes(self) -> list[MapKeyframe]:
        """A teach pass's world is its first camera frame, so T_route_world is also the mount."""
        mount = self.T_route_world
        return [
            MapKeyframe(Pose2.from_matrix(mount @ T_world_camera @ invert(mount)), mount, jpeg, landmarks)
            for T_world_camera, jpeg, landmarks in zip(self.view_poses, self.jpegs, self.landmarks, strict=True)
        ]


def keyframe_views(count: int) -> list[int]:
    """Which of a teach pass's views become map keyframes."""
    return sorted({*range(0, count, _STRIDE), count - 1})


def keyframe_landmarks(landmarks: Records, keys: Ints, T_world_camera: Floats, rig: StereoRig) -> Records:
    """From those of a teach pass's landmarks that have these indices."""
    records = np.zeros(len(keys), LANDMARK)
    records[list(TAUGHT_LANDMARK.names or ())] = landmarks[keys]
    return landmarks_in_view(records, keys, T_world_camera, rig)
