"""A network with its looks, which stay on disk until they are needed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, Ints
from runtime.core.geometry import Pose2
from runtime.map.keyframes import MapKeyframe
from runtime.map.pose_graph import PoseGraph

_NEAR = 1.5
_NEAR_YAW = 0.6


class Catalogue(NamedTuple):
    """A row for each look."""

    numbers: Ints  # by which it is fetched
    routes: list[str]
    along: Floats
    poses: Floats  # (n, 3) in its piece's frame
    keys: Ints


class SiteMap:
    def __init__(self, network: PoseGraph, catalogue: Catalogue, fetch: Callable[[int], MapKeyframe]) -> None:
        self.network = network
        self.catalogue = catalogue
        self._fetch = fetch
        self.nodes = np.array(list(map(network.node_at, catalogue.routes, catalogue.along)), int)
        frames = network.frames(self.nodes)
        own = catalogue.poses
        points = frames[:, :2] @ [1, 1j] + (own[:, :2] @ [1, 1j]) * np.exp(1j * frames[:, 2])
        self.poses = np.column_stack([points.real, points.imag, frames[:, 2] + own[:, 2]])  # in the layout
        self.parts = network.part_of[self.nodes]

    def look(self, index: int) -> MapKeyframe:
        """With its pose in the layout."""
        return self._fetch(int(self.catalogue.numbers[index]))._replace(pose=Pose2(*self.poses[index].tolist()))

    def nearest(self, pose: Pose2, part: int, count: int) -> list[int]:
        """The looks that should show what the camera sees from there."""
        distances, turns = self.offsets(pose)
        near = np.flatnonzero((distances < _NEAR) & (turns < _NEAR_YAW) & (self.parts == part))
        return list(near[np.argsort((distances + 1.2 * turns)[near])[:count]].tolist())

    def offsets(self, pose: Pose2) -> tuple[Floats, Floats]:
        offsets = self.poses - pose
        return np.hypot(*offsets[:, :2].T), np.abs((offsets[:, 2] + math.pi) % math.tau - math.pi)
