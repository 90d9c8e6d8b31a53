"""Loop closure: edges from a new route or place to the map, where both show the same and the pose graph allows it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from runtime.core.geometry import Pose2
from runtime.localisation.matcher import KeyframeMatcher
from runtime.localisation.recognition import recognise
from runtime.map.keyframes import decompress
from runtime.map.paths import is_close
from runtime.map.pose_graph import Edge, PoseGraph
from runtime.map.site_map import SiteMap
from runtime.map.topometric import TopometricPose

_RETRIEVED = 3  # map keyframes that are verified against each new one
_FEWEST_UPRIGHT = 12  # inliers of one closure
_OTHER_PASS = 6.0  # metres back along its own route, from which a map keyframe may close a loop
_FARTHEST = 1.5  # metres between two map keyframes; from further off the pose is poor
_LEAST_SIGMA = 0.01  # metres, for the error of the map keyframes' own poses
_SEQUENCE_GAP = 3.0  # metres along the new route, between closures of one sequence
_SEQUENCE_OFFSET = 0.15  # metres within which those agree
_SEQUENCE_TURN = 0.06  # radians, likewise
_CONVINCING = 60  # upright inliers of a sequence
_CONVINCING_PLACE = 40  # the same for a place, which has only one map keyframe
_LEAST_OFFSET = 0.2  # metres by which any closure may disagree with the pose graph
_LEAST_TURN = 0.06  # radians, likewise
_DRIFT = 0.03  # metres more for each metre round the loop, which is the most that odometry drifts
_TURN_DRIFT = 0.002  # radians, likewise
_WEAK_SHARE = 0.2  # of that drift, for a sequence that is not convincing
_RIVAL = 0.6  # of a sequence's inliers, from which another one that disagrees leaves it open
_RIVAL_OFFSET = 1.0  # metres by which that one disagrees


class Closure(NamedTuple):
    edge: Edge  # from the map to the new route
    pose: Pose2  # of the new map keyframe, in its own route's frame
    inliers: int

    @property
    def on_map(self) -> TopometricPose:
        """Where the edge puts that map keyframe."""
        return TopometricPose(self.edge.first, self.edge.first_along, self.edge.T_first_second @ self.pose)


def find_closures(site_map: SiteMap, matcher: KeyframeMatcher, route: str, others: set[str]) -> Iterator[list[Closure]]:
    """Keyframe by keyframe, so that the caller can spread the work."""
    catalogue = site_map.catalogue
    is_own = site_map.route_of == site_map.graph.numbers[route]
    is_other = np.array([name in others for name in catalogue.routes], bool)
    for index in np.flatnonzero(is_own).tolist():
        keyframe = catalogue.fetch(index)
        along = float(catalogue.along[index])
        matcher.see(decompress(keyframe.jpeg, matcher.rig), keyframe.T_base_camera)
        allowed = is_other | (is_own & (catalogue.along < along - _OTHER_PASS))
        closures = []
        for other, match in recognise(site_map, matcher, allowed, tries=_RETRIEVED, fewest_upright=_FEWEST_UPRIGHT):
            if math.dist(match.pose[:2], site_map.poses[other, :2]) < _FARTHEST:
                there = site_map.graph.topometric(site_map.nodes[other], match.pose)
                sigma = _LEAST_SIGMA + math.sqrt(match.covariance[0, 0] + match.covariance[1, 1])
                edge = Edge.between(there, TopometricPose(route, along, keyframe.pose), sigma)
                closures.append(Closure(edge, keyframe.pose, match.upright))
        yield closures


def choose_edges(graph: PoseGraph, closures: Sequence[Closure]) -> list[Edge]:
    """Takes the best sequence first. Rejects one that is inconsistent with the pose graph, or that has a rival."""
    sequences = sorted(_sequences(closures), key=_inliers, reverse=True)
    known = graph.edges
    chosen = list[Edge]()
    for sequence in sequences:
        best = max(sequence, key=lambda closure: closure.inliers)
        first = graph.node_at(best.edge.first, best.edge.first_along)
        second = graph.node_at(best.edge.second, best.edge.second_along)
        is_place = graph.kinds[second] == "place"
        is_convincing = _inliers(sequence) >= (_CONVINCING_PLACE if is_place else _CONVINCING)
        is_convincing = is_convincing and (is_place or len(sequence) > 1)
        poses = graph.frame(second) @ best.pose, graph.pose_of(best.on_map)
        if joins_parts := graph.part_of[first] != graph.part_of[second]:
            is_accepted = is_convincing and not any(_is_rival(graph, sequence, other) for other in sequences)
        else:
            loop = graph.distances(first, math.inf)[second] * (1.0 if is_convincing else _WEAK_SHARE)
            is_accepted = is_close(*poses, _LEAST_OFFSET + _DRIFT * loop, _LEAST_TURN + _TURN_DRIFT * loop)
        if is_accepted:
            chosen += [closure.edge for closure in sequence]
            if joins_parts or not is_close(*poses, _LEAST_OFFSET / 2, math.inf):
                graph = PoseGraph(graph.routes, [*known, *chosen])
    return chosen


def _inliers(sequence: list[Closure]) -> int:
    return sum(closure.inliers for closure in sequence)


def _is_rival(graph: PoseGraph, sequence: list[Closure], other: list[Closure]) -> bool:
    """It puts the same map keyframes elsewhere in the same part of the site."""
    ours = {closure.edge.second_along: closure for closure in sequence}
    shared = [(ours[theirs.edge.second_along], theirs) for theirs in other if theirs.edge.second_along in ours]
    if not shared or graph.part(sequence[0].edge.first) != graph.part(other[0].edge.first):
        return False
    is_elsewhere = math.dist(*(graph.pose_of(closure.on_map)[:2] for closure in shared[0])) > _RIVAL_OFFSET
    return is_elsewhere and _inliers(other) > _RIVAL * _inliers(sequence)


def _sequences(closures: Sequence[Closure]) -> list[list[Closure]]:
    """Of closures that follow one another and agree."""
    sequences: list[list[Closure]] = []
    for closure in closures:
        if sequence := next((each for each in reversed(sequences) if _continues(each[-1].edge, closure)), None):
            sequence.append(closure)
        else:
            sequences.append([closure])
    return sequences


def _continues(last: Edge, closure: Closure) -> bool:
    is_next = closure.edge.first == last.first and closure.edge.second_along - last.second_along < _SEQUENCE_GAP
    expected = last.T_first_second @ closure.pose
    return is_next and is_close(expected, closure.on_map.pose, _SEQUENCE_OFFSET, _SEQUENCE_TURN)
