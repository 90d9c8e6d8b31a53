"""A pose graph with its map keyframes, which stay on disk until they are needed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, Ints
from runtime.core.geometry import Pose2
from runtime.map.keyframes import MapKeyframe
from runtime.map.layout import turned
from runtime.map.paths import distances_to, turn_between
from runtime.map.pose_graph import PoseGraph

_NEAR = 1.5  # metres from which a map keyframe can still be registered
_NEAR_YAW = 0.6  # radians, likewise
_METRES_PER_RADIAN = 1.2  # that change the view as much


class Catalogue(NamedTuple):
    """A row for each map keyframe."""

    routes: list[str]
    along: Floats
    poses: Floats  # (n, 3) in its route's frame
    keys: Ints  # (n, KEYS, 4) for retrieval
    fetch: Callable[[int], MapKeyframe]  # by its row


class SiteMap:
    """Its arrays have a row for each map keyframe. Poses are in the graph's layout."""

    def __init__(self, graph: PoseGraph, catalogue: Catalogue) -> None:
        self.graph = graph
        self.catalogue = catalogue
        self.nodes = np.array(list(map(graph.node_at, catalogue.routes, catalogue.along)), int)
        self.route_of = graph.route_of[self.nodes]
        self.parts = graph.part_of[self.nodes]
        frames = graph.frames[self.nodes]
        self.poses = frames + np.column_stack([turned(catalogue.poses[:, :2], frames[:, 2]), catalogue.poses[:, 2]])

    def keyframe(self, index: int) -> MapKeyframe:
        return self.catalogue.fetch(index)._replace(pose=Pose2(*self.poses[index].tolist()))

    def nearest(self, pose: Pose2, part: int, count: int) -> Ints:
        """The map keyframes that should show what the camera sees from there."""
        distances, turns = self.offsets(pose)
        near = np.flatnonzero((distances < _NEAR) & (turns < _NEAR_YAW) & (self.parts == part))
        return near[np.argsort((distances + _METRES_PER_RADIAN * turns)[near])[:count]]

    def offsets(self, pose: Pose2) -> tuple[Floats, Floats]:
        return distances_to(self.poses, pose), turn_between(self.poses[:, 2], pose.yaw)
