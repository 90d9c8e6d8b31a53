"""A taught route as a chain of map keyframes, in a twentieth of the space."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runtime.core.arrays import Floats, Ints
from runtime.core.geometry import Pose2, invert
from runtime.map.keyframes import KeyframeReader, MapKeyframe, compress, decompress, landmarks_in_view
from runtime.map.paths import metres_along
from runtime.map.route import TAUGHT_LANDMARK, TaughtRoute
from runtime.map.topometric import ParentEdge
from runtime.values import StereoRig
from runtime.vision.landmarks import LANDMARK, Records

_STRIDE = 2  # of the teacher's views: one every 0.8 m or 30 degrees
_FIELDS = list(TAUGHT_LANDMARK.names or ())


@dataclass(frozen=True, eq=False)
class CompactRoute:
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


def compact(route: TaughtRoute, parent_edge: ParentEdge | None = None) -> CompactRoute:
    views = np.unique([*range(0, len(route.view_places), _STRIDE), len(route.view_places) - 1])
    landmarks = []
    for view in views.tolist():
        keys = route.landmarks_of(view, view)
        records = np.zeros(len(keys), LANDMARK)
        records[_FIELDS] = route.landmarks[keys]
        landmarks.append(landmarks_in_view(records, keys, route.view_poses[view], route.rig))
    return CompactRoute(
        rig=route.rig,
        T_route_world=route.T_route_world,
        path=route.path,
        view_rows=route.view_places[views],
        view_poses=route.view_poses[views],
        jpegs=[compress(image) for image in route.view_images[views]],
        landmarks=landmarks,
        parent_edge=parent_edge or ParentEdge(hashlib.sha256(route.path.tobytes()).hexdigest()[:16]),
    )


def expand(route: CompactRoute) -> TaughtRoute:
    """Each landmark gets its picture from the first map keyframe that shows it."""
    reader = KeyframeReader(route.rig)
    images = np.array([decompress(jpeg, route.rig) for jpeg in route.jpegs])
    views = np.repeat(np.arange(len(images)), [len(rows) for rows in route.landmarks])
    rows = np.concatenate(route.landmarks)
    _, firsts, numbers = np.unique(rows["key"], return_index=True, return_inverse=True)
    ranks = np.argsort(np.argsort(firsts))
    firsts = np.sort(firsts)
    records = []
    pictures = []
    for view, image in enumerate(images):
        unpacked, crops = reader.unpack(image, rows[firsts[views[firsts] == view]], route.view_poses[view])
        records.append(unpacked[_FIELDS].astype(TAUGHT_LANDMARK))
        pictures.append(crops)
    geometry = route.T_route_world, route.path, route.view_rows, route.view_poses
    sightings = np.column_stack([views, ranks[numbers]])
    return TaughtRoute(route.rig, *geometry, images, sightings, np.concatenate(records), np.concatenate(pictures))
