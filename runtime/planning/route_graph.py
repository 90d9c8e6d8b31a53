"""The shortest path over the routes. A state is a node and a direction: 2 n along its route, and 2 n + 1 back."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from runtime.core.arrays import Bools, Floats, Ints
from runtime.core.geometry import Pose2
from runtime.map.graphs import adjacency, shortest_path
from runtime.map.paths import distances_to, turn_between
from runtime.map.site_map import SiteMap

# Costs are in metres of driving.
_PER_RADIAN = 0.3  # of turning
_PER_JUNCTION = 0.2  # so that it stays on one of two routes that overlap
_PER_GAP = 3.0  # for each metre across a junction, which was never driven
_PER_SIGMA = 5.0  # for each metre of a junction's sigma
_NEW_DIRECTION = 1.1  # for each metre without map keyframes, so that of two routes side by side it takes the other

_KEYFRAME_REACH = 9  # nodes to each side for which a map keyframe serves
_KEYFRAME_YAW = 0.7  # radians, likewise
_BLOCKED = 0.3  # metres around an obstacle in which no node is used


class RouteGraph:
    def __init__(self, site_map: SiteMap) -> None:
        self.map = site_map
        graph = site_map.graph
        chain = graph.chain[graph.kinds[graph.chain] == "route"]
        steps = graph.points[chain + 1] - graph.points[chain]
        bearings = np.arctan2(steps[:, 1], steps[:, 0])
        # A state faces the node that it leads to. At a route's end it keeps its heading, and a place has its own.
        headings = graph.frames[:, 2:] + (0, math.pi)
        headings[chain, 1] = bearings + math.pi
        headings[chain + 1] = bearings[:, None] + (0, math.pi)
        headings[chain, 0] = bearings
        self.headings = headings.ravel()
        self.has_keyframes = self._covered()
        self._arcs = self._make_arcs(chain, np.hypot(*steps.T))

    def facing(self, node: int, pose: Pose2) -> int:
        return 2 * node + int(turn_between(self.headings[2 * node : 2 * node + 2], pose.yaw).argmin())

    def shortest(self, start: int, goal: int, blocked: Sequence[Pose2] = ()) -> Ints | None:
        """The states from one to the other, or None if nothing joins them."""
        arcs = self._arcs
        for pose in blocked:
            nodes = arcs[:, 1].astype(int) // 2
            arcs = arcs[(distances_to(self.map.graph.points[nodes], pose) > _BLOCKED) | (nodes == start // 2)]
        graph = adjacency(arcs[:, :2], arcs[:, 2] + 1e-6, len(self.headings))
        return shortest_path(graph, start, goal, is_directed=True)

    def _make_arcs(self, chain: Ints, lengths: Floats) -> Floats:
        """Rows of a state, the next one, and the cost."""
        graph = self.map.graph
        states = np.arange(len(self.headings))
        costs = np.where(self.has_keyframes, 1.0, _NEW_DIRECTION)
        arcs = [
            (2 * chain, 2 * chain + 2, lengths * costs[2 * chain]),
            (2 * chain + 3, 2 * chain + 1, lengths * costs[2 * chain + 3]),
            (states, states ^ 1, np.full(len(states), _PER_RADIAN * math.pi)),
        ]
        pairs, sigmas = graph.junctions
        crossing = _PER_JUNCTION + _PER_GAP * distances_to(*graph.points[pairs.T]) + _PER_SIGMA * sigmas
        for directions in product((0, 1), repeat=2):
            here, there = (2 * pairs + directions).T
            arcs.append((here, there, crossing + _PER_RADIAN * turn_between(self.headings[here], self.headings[there])))
        return np.concatenate([np.column_stack(arc) for arc in arcs])

    def _covered(self) -> Bools:
        """The states that have a map keyframe nearby, which faces their direction."""
        graph = self.map.graph
        reach = np.arange(-2 * _KEYFRAME_REACH, 2 * _KEYFRAME_REACH + 2)
        states = (2 * self.map.nodes[:, None] + reach).clip(0, len(self.headings) - 1)
        is_same_route = graph.route_of[states // 2] == self.map.route_of[:, None]
        is_facing = turn_between(self.headings[states], self.map.poses[:, 2:]) < _KEYFRAME_YAW
        return np.isin(np.arange(len(self.headings)), states[is_same_route & is_facing])
