"""A network with its looks, which stay on disk until they are needed."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from runtime.arrays import Bools, Floats, Ints
from runtime.geometry import Pose2
from runtime.site.matcher import LookMatcher, Match
from runtime.site.network import Network
from runtime.taught.looks import Look

_SAME_SCENE, _SAME_SCENE_YAW = 2.0, 0.8  # metres and radians within which looks show the same things
_NEAR, _NEAR_YAW = 1.5, 0.6
_LEAST_VOTES = 0.4  # of the best look's


class Catalogue(NamedTuple):
    """A row for each look."""

    numbers: Ints  # by which it is fetched
    pieces: list[str]
    along: Floats
    poses: Floats  # (n, 3) in its piece's frame
    keys: Ints


class Atlas:
    def __init__(self, network: Network, catalogue: Catalogue, fetch: Callable[[int], Look]) -> None:
        self.network, self.catalogue, self._fetch = network, catalogue, fetch
        self.nodes = np.array(list(map(network.node_at, catalogue.pieces, catalogue.along)), int)
        frames, own = network.frames(self.nodes), catalogue.poses
        points = frames[:, :2] @ [1, 1j] + (own[:, :2] @ [1, 1j]) * np.exp(1j * frames[:, 2])
        self.poses = np.column_stack([points.real, points.imag, frames[:, 2] + own[:, 2]])  # in the layout
        self.parts = network.part_of[self.nodes]

    def look(self, index: int) -> Look:
        """With its pose in the layout."""
        return self._fetch(int(self.catalogue.numbers[index]))._replace(pose=Pose2(*self.poses[index].tolist()))

    def nearest(self, pose: Pose2, part: int, count: int) -> list[int]:
        """The looks that should show what the camera sees from there."""
        distances, turns = self._offsets(pose)
        near = np.flatnonzero((distances < _NEAR) & (turns < _NEAR_YAW) & (self.parts == part))
        return list(near[np.argsort((distances + 1.2 * turns)[near])[:count]].tolist())

    def recognise(self, matcher: LookMatcher, allowed: Bools, tries: int) -> Iterator[tuple[int, Match]]:
        """The looks that the matcher's image fits. Once one does, its neighbours make way for rivals elsewhere."""
        looks, is_open = np.flatnonzero(allowed), allowed.copy()
        votes = matcher.sweep.votes(self.catalogue.keys, looks)
        for rank in np.argsort(-votes, kind="stable").tolist():
            if not tries or votes[rank] <= _LEAST_VOTES * votes.max():
                return
            if is_open[index := int(looks[rank])]:
                tries -= 1
                if match := matcher.anywhere(self.look(index)):
                    distances, turns = self._offsets(match.pose)
                    is_same_piece = self.network.piece_of[self.nodes] == self.network.piece_of[self.nodes[index]]
                    is_open &= ~((distances < _SAME_SCENE) & (turns < _SAME_SCENE_YAW) & is_same_piece)
                    yield index, match

    def _offsets(self, pose: Pose2) -> tuple[Floats, Floats]:
        offsets = self.poses - pose
        return np.hypot(*offsets[:, :2].T), np.abs((offsets[:, 2] + math.pi) % math.tau - math.pi)
