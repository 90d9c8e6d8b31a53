"""Routes and places, the links that were measured between them, and the junctions that follow from those."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from runtime.core.arrays import Floats, Ints
from runtime.core.geometry import Pose2
from runtime.map.layout import Constraints, lay_out
from runtime.map.route import cusps
from runtime.map.topometric import TopometricPose

STEP = 0.1  # metres between nodes
PLACE_REACH = 1.0  # metres that a place may be from a route

_PATH_VARIANCE = 0.005**2  # for each metre
_DRIFT, _LEAST_SLACK = 0.004, 0.015  # of the way between two nodes by measured links; and metres
_WIDEST_JUNCTION = 0.5  # metres of gap and slack together; any two ways with a wall between them are further apart
_OTHER_PASS = 1.5  # metres along one route
_APART = 4.0  # metres between the pictures of parts that are not joined

Kind = Literal["route", "place", "retired"]
"""A route that was replaced or removed is no longer driven, but still holds together what was linked to it."""


class Route(NamedTuple):
    identity: str
    name: str
    kind: Kind
    nodes: Floats  # (n, 3) x and y in its own frame, and metres along it


class Edge(NamedTuple):
    first: str
    first_along: float
    second: str
    second_along: float
    T_first_second: Pose2  # between their frames, at those two points
    deviation: float


class Junctions(NamedTuple):
    first: Ints
    second: Ints
    slacks: Floats


def nodes_of(path: Floats) -> Floats:
    """Of a taught path. Its cusps and turns on the spot are kept as corners."""
    along = np.append(0, np.cumsum(np.hypot(*np.diff(path[:, :2], axis=0).T)))
    poses = [Pose2(*row) for row in path.tolist()]
    kept = [0]
    is_loose = False
    for index, is_cusp in enumerate(cusps(poses)):
        distance = math.dist(poses[index][:2], poses[kept[-1]][:2])
        if is_cusp and is_loose and distance < STEP / 2:
            kept[-1] = index
            is_loose = False
        elif distance >= (STEP / 2 if is_cusp else STEP):
            kept.append(index)
            is_loose = not is_cusp
    return np.column_stack([path[kept, :2], along[kept]])


class PoseGraph:
    """Nodes are numbered through all pieces. `points` is their layout, which is true only locally."""

    def __init__(self, pieces: Sequence[Route], links: Sequence[Edge]) -> None:
        self.routes = list(pieces)
        self.numbers = {piece.identity: index for index, piece in enumerate(pieces)}
        sizes = [len(piece.nodes) for piece in pieces]
        self.starts = np.cumsum([0, *sizes])
        self.route_of = np.repeat(np.arange(len(pieces)), sizes)
        nodes = np.concatenate([np.zeros((0, 3)), *(piece.nodes for piece in pieces)])
        self._own = nodes[:, :2]
        self.along = nodes[:, 2]
        self.kinds = np.array([piece.kind for piece in pieces], "U7")[self.route_of]
        self.chain = np.flatnonzero(np.diff(self.route_of) == 0)  # the nodes that have a next one
        links = [link for link in links if link.first in self.numbers and link.second in self.numbers]
        parts, angles = self._connect(links)
        self.part_of, self._edges = parts[self.route_of], self._make_edges(links, angles)
        self.points: Floats = np.zeros((0, 2))
        self._angles: Floats = np.zeros(0)
        if len(nodes):
            self.points, self._angles = lay_out(len(nodes), self._edges, self.starts[np.unique(parts)])
            self._set_apart()

    def node_at(self, piece: str, along: float) -> int:
        start, end = self.starts[self.numbers[piece] : self.numbers[piece] + 2]
        return int(start + np.abs(self.along[start:end] - along).argmin())

    def part(self, piece: str) -> int | None:
        return int(self.part_of[self.starts[self.numbers[piece]]]) if piece in self.numbers else None

    def frames(self, nodes: Ints) -> Floats:
        """(n, 3) the pose of each one's piece in the layout, as it holds there."""
        origins = self.points[nodes] @ [1, 1j] - (self._own[nodes] @ [1, 1j]) * np.exp(1j * self._angles[nodes])
        return np.column_stack([origins.real, origins.imag, self._angles[nodes]])

    def frame(self, node: int) -> Pose2:
        return Pose2(*self.frames(np.array([node]))[0].tolist())

    def pose_of(self, where: TopometricPose) -> Pose2:
        return self.frame(self.node_at(where.route, where.along)) @ where.pose

    def whereabouts(self, node: int, pose: Pose2) -> TopometricPose:
        identity = self.routes[self.route_of[node]].identity
        return TopometricPose(identity, float(self.along[node]), self.frame(node).inverse() @ pose)

    def distances(self, node: int, limit: float = math.inf) -> Floats:
        """To every node, along routes and measured links. Drift grows with this."""
        return np.asarray(dijkstra(self._measured, False, node, limit=limit))

    def nearest_node(self, where: TopometricPose) -> int | None:
        """Of a route. One that is far by measured links counts as further off, since the picture may be wrong there."""
        pose = self.pose_of(where)
        node = self.node_at(where.route, where.along)
        slacks = _DRIFT * self.distances(node, _WIDEST_JUNCTION / _DRIFT)
        gaps = np.hypot(*(self.points - pose[:2]).T) + 2 * slacks + 0.1 * (self.route_of != self.route_of[node])
        gaps[self.kinds != "route"] = math.inf
        return int(gaps.argmin()) if math.isfinite(gaps.min()) else None

    @cached_property
    def junctions(self) -> Junctions:
        """Where the robot may change over: the nearest pairs of nodes, about one a metre where two routes overlap."""
        first, second = self._close_pairs()
        gaps = np.hypot(*(self.points[first] - self.points[second]).T)
        cells = [self.route_of[first], self.along[first] // 1, self.route_of[second], self.along[second] // 3]
        order = np.argsort(gaps, kind="stable")
        chosen = order[np.unique(np.column_stack(cells)[order], axis=0, return_index=True)[1]]
        first = first[chosen]
        second = second[chosen]
        gaps = gaps[chosen]
        slacks = np.zeros(len(chosen))
        for node in np.unique(first).tolist():
            distances = self.distances(node, _WIDEST_JUNCTION / _DRIFT)
            slacks[first == node] = _LEAST_SLACK + _DRIFT * distances[second[first == node]]
        has_place = (self.kinds[first] == "place") | (self.kinds[second] == "place")
        is_kept = gaps + slacks <= np.where(has_place & (slacks < 0.05), PLACE_REACH + 0.05, _WIDEST_JUNCTION)
        return Junctions(first[is_kept], second[is_kept], slacks[is_kept])

    def _close_pairs(self) -> tuple[Ints, Ints]:
        nodes = np.flatnonzero(self.kinds != "retired")
        tree = KDTree(self.points[nodes])
        pairs = [nodes[tree.query_pairs(_WIDEST_JUNCTION, output_type="ndarray")]]
        for place in np.flatnonzero(self.kinds == "place").tolist():
            near = nodes[tree.query_ball_point(self.points[place], PLACE_REACH)]
            gaps = np.hypot(*(self.points[near] - self.points[place]).T)
            near = near[gaps < gaps[self.kinds[near] == "route"].min(initial=PLACE_REACH) + 0.15]
            pairs.append(np.column_stack([np.full(len(near), place), near]))
        first, second = np.concatenate(pairs).T
        is_other = (self.route_of[first] != self.route_of[second]) | (
            np.abs(self.along[first] - self.along[second]) > _OTHER_PASS
        )
        is_kept = is_other & (self.part_of[first] == self.part_of[second])
        return first[is_kept], second[is_kept]

    @cached_property
    def _measured(self) -> object:
        edges = self._edges
        size = len(self.points)
        pairs, kept = np.unique(np.column_stack([edges.first, edges.second]), axis=0, return_index=True)
        lengths = np.maximum(np.hypot(*edges.steps.T), np.sqrt(edges.variances).clip(0.011) / _DRIFT - 2.5)
        lengths[: len(self.chain)] = np.hypot(*edges.steps[: len(self.chain)].T)
        return coo_array((lengths[kept] + 1e-6, tuple(pairs.T.astype(np.int32))), (size, size)).tocsr()

    def _connect(self, links: Sequence[Edge]) -> tuple[Ints, Floats]:
        """For each piece, the first piece of its part, and about how its frame is turned."""
        neighbours: list[list[tuple[int, float]]] = [[] for _ in self.routes]
        for link in links:
            first = self.numbers[link.first]
            second = self.numbers[link.second]
            neighbours[first].append((second, link.T_first_second.yaw))
            neighbours[second].append((first, -link.T_first_second.yaw))
        parts = np.full(len(self.routes), -1)
        angles = np.zeros(len(self.routes))
        for root in range(len(self.routes)):
            if parts[root] < 0:
                parts[root] = root
                reached = [root]
                for piece in reached:
                    for other, turn in neighbours[piece]:
                        if parts[other] < 0:
                            parts[other] = root
                            angles[other] = angles[piece] + turn
                            reached.append(other)
        return parts, angles

    def _make_edges(self, links: Sequence[Edge], angles: Floats) -> Constraints:
        steps = self._own[self.chain + 1] - self._own[self.chain]
        variances = _PATH_VARIANCE * np.hypot(*steps.T).clip(0.01)
        rows = [np.column_stack([self.chain, self.chain + 1, steps, 0 * variances, variances])]
        for link in links:
            first = self.node_at(link.first, link.first_along)
            second = self.node_at(link.second, link.second_along)
            x, y, turn = link.T_first_second @ Pose2(*self._own[second].tolist())
            turn += math.tau * round((angles[self.route_of[second]] - angles[self.route_of[first]] - turn) / math.tau)
            rows.append(np.array([[first, second, *((x, y) - self._own[first]), turn, link.deviation**2]]))
        table = np.concatenate(rows)
        return Constraints(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2:4], table[:, 4], table[:, 5])

    def _set_apart(self) -> None:
        east = None
        for part in np.unique(self.part_of).tolist():
            xs = self.points[self.part_of == part, 0]
            shift = 0.0 if east is None else east + _APART - xs.min()
            self.points[self.part_of == part, 0] = xs + shift
            east = xs.max() + shift
