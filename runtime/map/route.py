"""A taught route: where the base went, and what the camera saw on the way."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, Image, Ints
from runtime.core.geometry import Pose2, wrap_angle
from runtime.map.paths import cusps, metres_along
from runtime.values import StereoRig
from runtime.vision.landmarks import Records

MAX_LENGTH = 300.0  # metres; a teach pass is held in memory until it is saved
MAX_VIEWS = 1500  # likewise, for one that turns a lot
TURN_RADIUS = 1.5  # metres of travel that change the view as much as a radian of turn

# What is kept of each landmark. With the pictures' shape, these fields are part of the file format.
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

_WAYPOINT_STEP = 0.3
_WAYPOINT_TURN = 0.3
_ON_THE_SPOT = 0.06
_NEIGHBOURS = 60  # places
_JOINING = 4.0  # metres along the route for each metre beside it


@dataclass(frozen=True, eq=False)
class TaughtRoute:
    """Over a long route the world drifts, but path and landmarks drift together. So both are used only locally."""

    rig: StereoRig
    T_route_world: Floats
    path: Floats  # (p, 3) x, y and yaw of the base, a centimetre or so apart
    view_places: Ints  # (v,) indices into the path
    view_poses: Floats  # (v, 4, 4) T_world_camera
    view_images: Image  # (v, height, width) the left image at half size
    sightings: Ints  # (s, 2) a view, and a landmark seen on the way to it; sorted
    landmarks: Records
    pictures: Image

    @property
    def length(self) -> float:
        return float(metres_along(self.path)[-1])

    def landmarks_of(self, first: int, last: int) -> Ints:
        """Those of these views and the ones between."""
        start, end = np.searchsorted(self.sightings[:, 0], [first, last + 1])
        return np.unique(self.sightings[start:end, 1])

    def distances(self, pose: Pose2, places: Ints) -> Floats:
        offsets = self.path[places] - pose
        return np.asarray(np.hypot(np.hypot(*offsets[:, :2].T), 2 * TURN_RADIUS * np.sin(offsets[:, 2] / 2)))

    def nearest_place(self, pose: Pose2, place: int) -> int:
        """On the same pass as `place`, where the route comes by more than once."""
        while True:
            around = np.arange(max(place - _NEIGHBOURS, 0), min(place + _NEIGHBOURS, len(self.path)))
            if (nearest := int(around[self.distances(pose, around).argmin()])) == place:
                return nearest
            place = nearest

    def waypoints_from(self, place: int, pose: Pose2) -> list[Pose2]:
        """The rest of the route in the frame of a robot at `pose`, which merges into it gradually."""
        poses = [Pose2(*row) for row in self.path[place:].tolist()]
        kept = list[Pose2]()
        last = poses[0]
        joining = _JOINING * math.dist(poses[0][:2], pose[:2])
        is_loose = False
        for here, is_cusp in zip(poses, cusps(poses), strict=True):
            distance = math.dist(here[:2], last[:2])
            turn = abs(wrap_angle(here.yaw - last.yaw))
            if is_cusp or distance > _WAYPOINT_STEP or turn > _WAYPOINT_TURN:
                if is_cusp and is_loose and distance < _WAYPOINT_STEP / 2:
                    kept.pop()  # the cusp takes the place of a waypoint just before it
                    distance += _WAYPOINT_STEP
                is_spin = distance < _ON_THE_SPOT and (turn > 0.02 or bool(kept))
                if is_spin and not kept:
                    kept.append(last if joining > _JOINING * _ON_THE_SPOT else Pose2(pose.x, pose.y, last.yaw))
                last = Pose2(kept[-1].x, kept[-1].y, here.yaw) if is_spin else here
                joining = 0.0 if is_cusp or is_spin else joining - distance
                kept += [last] if joining <= 0 else []
                is_loose = joining <= 0 and not (is_cusp or is_spin)
        return [pose.inverse() @ waypoint for waypoint in kept]


class Fix(NamedTuple):
    """Where a robot stands on a taught route."""

    taught: TaughtRoute
    view: int
    T_world_camera: Floats
    source: str = ""  # the route's file, for the log
