"""A taught route as a chain of looks, in a twentieth of the space."""

import hashlib
from dataclasses import dataclass

import numpy as np

from runtime.core.arrays import Floats, Ints
from runtime.core.geometry import Pose2, invert
from runtime.map.keyframes import KeyframeReader, MapKeyframe, compress, decompress, landmarks_in_view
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
    path: Floats
    view_places: Ints
    view_poses: Floats
    jpegs: list[bytes]
    landmarks: list[Records]
    parent_edge: ParentEdge

    def look(self, view: int) -> MapKeyframe:
        """A lesson's world is its first camera frame, so T_route_world is also the mount."""
        mount = self.T_route_world
        pose = Pose2.from_matrix(mount @ self.view_poses[view] @ invert(mount))
        return MapKeyframe(pose, mount, self.jpegs[view], self.landmarks[view])


def compact(route: TaughtRoute, parent_edge: ParentEdge | None = None) -> CompactRoute:
    views = np.unique([*range(0, len(route.view_places), _STRIDE), len(route.view_places) - 1])
    landmarks = []
    for view in views.tolist():
        keys = route.landmarks_of(view, view)
        records = np.zeros(len(keys), LANDMARK)
        records[_FIELDS] = route.landmarks[keys]
        landmarks.append(landmarks_in_view(records, keys, route.view_poses[view], route.rig))
    jpegs = [compress(image) for image in route.view_images[views]]
    parent_edge = parent_edge or ParentEdge(hashlib.sha256(route.path.tobytes()).hexdigest()[:16])
    geometry = route.T_route_world, route.path, route.view_places[views], route.view_poses[views]
    return CompactRoute(route.rig, *geometry, jpegs, landmarks, parent_edge)


def expand(route: CompactRoute) -> TaughtRoute:
    """Each landmark gets its picture from the first look that shows it."""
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
    geometry = route.T_route_world, route.path, route.view_places, route.view_poses
    sightings = np.column_stack([views, ranks[numbers]])
    return TaughtRoute(route.rig, *geometry, images, sightings, np.concatenate(records), np.concatenate(pictures))
