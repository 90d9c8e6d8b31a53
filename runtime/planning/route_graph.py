"""The shortest way through the network. A state is a node and a direction: 2 n along its route, and 2 n + 1 back."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from runtime.core.arrays import Bools, Floats, Ints
from runtime.core.geometry import Pose2
from runtime.map.site_map import SiteMap

# Costs, in metres.
_PER_RADIAN = 0.3
_CHANGING_OVER = 0.2
_PER_GAP = 3.0
_PER_SLACK = 5.0
_NEW_DIRECTION = 1.1  # times the length, so that of two routes side by side it takes the one that it has looks of

_LOOK_REACH, _LOOK_YAW = 9, 0.7  # nodes and radians for which a look serves
_BLOCKED = 0.3  # metres around what blocks a way


def turn_between(first: Floats, second: Floats | float) -> Floats:
    return np.abs((first - second + math.pi) % math.tau - math.pi)


class RouteGraph:
    def __init__(self, atlas: SiteMap) -> None:
        self._network = network = atlas.network
        count = len(network.points)
        chain = network.chain[network.kinds[network.chain] == "route"]
        steps = network.points[chain + 1] - network.points[chain]
        lengths = np.hypot(*steps.T)
        bearings = np.arctan2(steps[:, 1], steps[:, 0])
        forward = network.frames(np.arange(count))[:, 2]  # a place faces along its own frame
        forward[chain + 1] = bearings
        backward = forward + math.pi
        forward[chain] = bearings
        is_start = np.isin(chain, network.starts)
        backward[chain[is_start]] = bearings[is_start] + math.pi
        self.headings = np.column_stack([forward, backward]).ravel()
        self.has_looks = self._covered(atlas)

        states = np.arange(2 * count)
        first, second, slacks = network.junctions
        costs = np.where(self.has_looks, 1.0, _NEW_DIRECTION)
        edges = [(2 * chain, 2 * chain + 2, lengths * costs[2 * chain]), (states, states ^ 1, _PER_RADIAN * math.pi)]
        edges.append((2 * chain + 3, 2 * chain + 1, lengths * costs[2 * chain + 3]))
        gaps = np.hypot(*(network.points[first] - network.points[second]).T)
        for here, there in ((first, second), (second, first)):
            for a, b in ((0, 0), (0, 1), (1, 0), (1, 1)):
                turns = turn_between(self.headings[2 * here + a], self.headings[2 * there + b])
                cost = _CHANGING_OVER + _PER_GAP * gaps + _PER_SLACK * slacks + _PER_RADIAN * turns
                edges.append((2 * here + a, 2 * there + b, cost))
        self._edges = np.concatenate([np.column_stack(np.broadcast_arrays(*edge)) for edge in edges])
        self.slacks = dict(zip(zip(first.tolist(), second.tolist(), strict=True), slacks.tolist(), strict=True))

    def facing(self, node: int, pose: Pose2) -> int:
        return 2 * node + int(turn_between(self.headings[2 * node : 2 * node + 2], pose.yaw).argmin())

    def shortest(self, start: int, goal: int, blocked: Sequence[Pose2] = ()) -> Ints | None:
        """The states from one to the other, or None if there is no way."""
        edges = self._edges
        size = len(self.headings)
        for pose in blocked:
            is_free = np.hypot(*(self._network.points - pose[:2]).T) > _BLOCKED
            is_free[start // 2] = True
            edges = edges[is_free[edges[:, 1].astype(int) // 2]]
        graph = coo_array((edges[:, 2] + 1e-6, tuple(edges[:, :2].T.astype(np.int32))), (size, size))
        distances, previous = dijkstra(graph, indices=start, return_predecessors=True)
        if not math.isfinite(distances[goal]):
            return None
        states = [goal]
        while states[-1] != start:
            states.append(int(previous[states[-1]]))
        return np.array(states[::-1])

    def _covered(self, atlas: SiteMap) -> Bools:
        network = self._network
        near = (atlas.nodes[:, None] + np.arange(-_LOOK_REACH, _LOOK_REACH + 1)).clip(0, len(network.points) - 1)
        is_same_piece = network.route_of[near] == network.route_of[atlas.nodes, None]
        is_covered = np.zeros(len(self.headings), bool)
        for states in (2 * near, 2 * near + 1):
            is_facing = turn_between(self.headings[states], atlas.poses[:, 2:]) < _LOOK_YAW
            is_covered[states[is_same_piece & is_facing]] = True
        return is_covered
