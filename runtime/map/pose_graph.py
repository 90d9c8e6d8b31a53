"""Routes and places, the edges that were measured between them, and the junctions that follow from those."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from runtime.core.arrays import Floats, Ints
from runtime.core.geometry import Pose2
from runtime.map.graphs import adjacency
from runtime.map.layout import Constraints, lay_out, turned
from runtime.map.paths import distances_to
from runtime.map.topometric import TopometricPose

PLACE_REACH = 1.0  # metres that a place may be from a route

_PATH_VARIANCE = 0.005**2  # square metres for each metre of a route
_DRIFT = 0.004  # metres of sigma for each metre between two nodes, along routes and edges
_LEAST_SIGMA = 0.015  # metres, of a junction
_WIDEST_JUNCTION = 0.5  # metres of gap and sigma together; any two routes with a wall between them are further apart
_FIRM_PLACE = 0.05  # metres of sigma, below which a place has its whole reach
_OTHER_PASS = 1.5  # metres along one route, from which it may have a junction with itself
_APART = 4.0  # metres between the layouts of parts that are not joined


class Route(NamedTuple):
    """A place is a route of one node. A retired one is no longer driven, but its edges still hold others together."""

    identity: str
    name: str
    kind: Literal["route", "place", "retired"]
    nodes: Floats  # (n, 3) x and y in its own frame, and metres along it


class Edge(NamedTuple):
    first: str
    first_along: float
    second: str
    second_along: float
    T_first_second: Pose2  # between their frames, at those two points
    sigma: float  # metres

    @staticmethod
    def between(first: TopometricPose, second: TopometricPose, sigma: float) -> "Edge":
        """From one pose of the base, as each of two routes gives it."""
        return Edge(*first[:2], *second[:2], T_first_second=first.pose @ second.pose.inverse(), sigma=sigma)


class Junctions(NamedTuple):
    """Where the robot may change routes. Each is listed in both directions."""

    pairs: Ints  # (n, 2) nodes
    sigmas: Floats  # metres


class PoseGraph:
    """Nodes are numbered through all routes. `points` is their layout, which is true only locally.

    A part is a set of routes that edges hold together. It has the number of its first route.
    """

    def __init__(self, routes: Sequence[Route], edges: Sequence[Edge]) -> None:
        self.routes = list(routes)
        self.numbers = {route.identity: index for index, route in enumerate(routes)}
        self.edges = [edge for edge in edges if edge.first in self.numbers and edge.second in self.numbers]
        self.starts = np.cumsum([0, *(len(route.nodes) for route in routes)])
        self.route_of = np.repeat(np.arange(len(routes)), np.diff(self.starts))
        nodes = np.concatenate([np.zeros((0, 3)), *(route.nodes for route in routes)])
        self.along = nodes[:, 2]
        self.kinds = np.array([route.kind for route in routes], "U7")[self.route_of]
        self.chain = np.flatnonzero(np.diff(self.route_of) == 0)  # the nodes that have a next one
        self._constraints, parts = self._constrain(nodes[:, :2])
        self.part_of = parts[self.route_of]
        self.points, angles = lay_out(len(nodes), self._constraints, self.starts[np.unique(parts)])
        self._set_apart()
        # For each node, the pose of its route's frame in the layout, as it holds there.
        self.frames = np.column_stack([self.points - turned(nodes[:, :2], angles), angles])

    def node_at(self, route: str, along: float = 0.0) -> int:
        start, end = self.starts[self.numbers[route] : self.numbers[route] + 2]
        return int(start + np.abs(self.along[start:end] - along).argmin())

    def route_at(self, node: int) -> Route:
        return self.routes[int(self.route_of[node])]

    def part(self, route: str) -> int | None:
        return int(self.part_of[self.node_at(route)]) if route in self.numbers else None

    def frame(self, node: int) -> Pose2:
        return Pose2(*self.frames[node].tolist())

    def pose_of(self, where: TopometricPose) -> Pose2:
        return self.frame(self.node_at(where.route, where.along)) @ where.pose

    def topometric(self, node: int, pose: Pose2) -> TopometricPose:
        """A pose of the layout, in the local frame of this node."""
        return TopometricPose(self.route_at(node).identity, float(self.along[node]), self.frame(node).inverse() @ pose)

    def distances(self, node: int, limit: float = _WIDEST_JUNCTION / _DRIFT) -> Floats:
        """To every node, along routes and edges. Drift grows with this. It is infinite past the limit."""
        return np.asarray(dijkstra(self._lengths, False, node, limit=limit))

    def nearest_node(self, where: TopometricPose) -> int | None:
        """Of a route. One that is far along the edges counts as further off, since the layout may be wrong there."""
        node = self.node_at(where.route, where.along)
        penalties = 2 * _DRIFT * self.distances(node) + 0.1 * (self.route_of != self.route_of[node])
        gaps = np.where(self.kinds == "route", distances_to(self.points, self.pose_of(where)) + penalties, math.inf)
        return int(gaps.argmin()) if math.isfinite(gaps.min()) else None

    @cached_property
    def junctions(self) -> Junctions:
        pairs = self._closest_pairs()
        sigmas = _LEAST_SIGMA + _DRIFT * np.array([self.distances(first)[second] for first, second in pairs.tolist()])
        is_firm_place = (self.kinds[pairs] == "place").any(axis=1) & (sigmas < _FIRM_PLACE)
        widest = np.where(is_firm_place, PLACE_REACH + _FIRM_PLACE, _WIDEST_JUNCTION)
        is_kept = distances_to(*self.points[pairs.T]) + sigmas <= widest
        return Junctions(np.vstack([pairs[is_kept], pairs[is_kept, ::-1]]), np.tile(sigmas[is_kept], 2))

    @cached_property
    def regions(self) -> Ints:
        """A label for each node. The robot can drive between those that share one."""
        chain = self.chain[self.kinds[self.chain] == "route"]
        pairs = np.vstack([np.column_stack([chain, chain + 1]), self.junctions.pairs])
        return np.asarray(connected_components(adjacency(pairs, np.ones(len(pairs)), len(self.points)), False)[1])

    def _closest_pairs(self) -> Ints:
        """Of nodes on different passes, about one a metre where two of them overlap."""
        nodes = np.flatnonzero(self.kinds != "retired")
        tree = KDTree(self.points[nodes])
        found = [nodes[tree.query_pairs(_WIDEST_JUNCTION, output_type="ndarray")]]
        for place in np.flatnonzero(self.kinds == "place").tolist():
            near = nodes[tree.query_ball_point(self.points[place], PLACE_REACH)]
            gaps = distances_to(self.points[near], self.points[place])
            near = near[gaps < gaps[self.kinds[near] == "route"].min(initial=PLACE_REACH) + 0.15]
            found.append(np.column_stack([np.full(len(near), place), near]))
        pairs = np.concatenate(found)
        is_other_pass = (np.ptp(self.route_of[pairs], axis=1) > 0) | (np.ptp(self.along[pairs], axis=1) > _OTHER_PASS)
        pairs = pairs[is_other_pass & (np.ptp(self.part_of[pairs], axis=1) == 0)]
        pairs = pairs[np.argsort(distances_to(*self.points[pairs.T]), kind="stable")]
        cells = np.column_stack([self.route_of[pairs], self.along[pairs] // (1, 3)])
        return np.asarray(pairs[np.unique(cells, axis=0, return_index=True)[1]])

    @cached_property
    def _lengths(self) -> csr_array:
        """An edge is at least as long as the stretch of a route that would drift by its sigma."""
        pairs, steps, _, variances = self._constraints
        least = np.sqrt(variances).clip(0.011) / _DRIFT - 2.5
        least[: len(self.chain)] = 0
        pairs, kept = np.unique(pairs, axis=0, return_index=True)
        return adjacency(pairs, np.maximum(np.hypot(*steps.T), least)[kept] + 1e-6, len(self.points))

    def _constrain(self, points: Floats) -> tuple[Constraints, Ints]:
        """From the nodes' points in their own frames. Also gives the part of each route."""
        steps = points[self.chain + 1] - points[self.chain]
        variances = _PATH_VARIANCE * np.hypot(*steps.T).clip(0.01)
        rows = [np.column_stack([self.chain, self.chain + 1, steps, np.zeros(len(steps)), variances])]
        parts = np.arange(len(self.routes))
        angles = np.zeros(len(self.routes))  # of the routes' frames, along a spanning tree
        for edge in self.edges:
            pair = [self.node_at(edge.first, edge.first_along), self.node_at(edge.second, edge.second_along)]
            x, y, turn = edge.T_first_second @ Pose2(*points[pair[1]].tolist())
            first, second = self.route_of[pair]
            if parts[first] != parts[second]:
                angles[parts == parts[second]] += angles[first] + turn - angles[second]
                parts[np.isin(parts, parts[[first, second]])] = min(parts[first], parts[second])
            turn += math.tau * round((angles[second] - angles[first] - turn) / math.tau)
            rows.append(np.array([[*pair, *((x, y) - points[pair[0]]), turn, edge.sigma**2]]))
        table = np.concatenate(rows)
        return Constraints(table[:, :2].astype(int), table[:, 2:4], turns=table[:, 4], variances=table[:, 5]), parts

    def _set_apart(self) -> None:
        for before, part in pairwise(np.unique(self.part_of).tolist()):
            xs = self.points[:, 0]
            xs[self.part_of == part] += xs[self.part_of == before].max() + _APART - xs[self.part_of == part].min()
