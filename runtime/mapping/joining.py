"""Links for a new route or place: where its looks show what others do, and that fits all that is known."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from runtime.core.geometry import Pose2
from runtime.localisation.matcher import KeyframeMatcher
from runtime.localisation.recognition import recognise
from runtime.map.keyframes import decompress
from runtime.map.pose_graph import Edge, PoseGraph
from runtime.map.site_map import SiteMap
from runtime.values import StereoRig

_TRIES = 3
_OTHER_PASS = 6.0  # metres back along the same route
_FARTHEST = 1.5  # metres between two looks; from further off the pose is poor
_RUN_GAP = 3.0
_RUN_OFFSET = 0.15
_RUN_TURN = 0.06
_DRIFT, _TURN_DRIFT = 0.03, 0.002  # metres and radians for each metre round a loop, at the very most
_LEAST_OFFSET = 0.2
_LEAST_TURN = 0.06
_FEWEST = 12
_CONVINCING, _CONVINCING_ALONE = 60, 40  # upright landmarks in a run of links; and in the one link of a place
_RIVAL = 0.6


class Overlap(NamedTuple):
    link: Edge
    pose: Pose2  # of the new look, in its own piece's frame
    inliers: int


def find_overlaps(
    atlas: SiteMap, rig: StereoRig, matcher: KeyframeMatcher, piece: str, others: set[str]
) -> Iterator[list[Overlap]]:
    """Look by look, so that the caller can spread the work."""
    catalogue = atlas.catalogue
    network = atlas.network
    is_own, is_other = (np.array([name in names for name in catalogue.routes], bool) for names in ({piece}, others))
    for index in np.flatnonzero(is_own).tolist():
        look = atlas.look(index)
        along = catalogue.along[index]
        pose = Pose2(*catalogue.poses[index].tolist())
        matcher.see(decompress(look.jpeg, rig), look.T_base_camera)
        found = []
        allowed = is_other | (is_own & (catalogue.along < along - _OTHER_PASS))
        for other, match in recognise(atlas, matcher, allowed, _TRIES):
            if match.upright >= _FEWEST and math.dist(match.pose[:2], atlas.poses[other, :2]) < _FARTHEST:
                there = network.whereabouts(int(atlas.nodes[other]), match.pose)
                deviation = 0.01 + math.sqrt(match.covariance[0, 0] + match.covariance[1, 1])
                link = Edge(there.route, there.along, piece, float(along), there.pose @ pose.inverse(), deviation)
                found.append(Overlap(link, pose, match.upright))
        yield found


def choose_links(network: PoseGraph, known: Sequence[Edge], overlaps: Sequence[Overlap]) -> list[Edge]:
    """The best run first. A look-alike is told by the loop that it would have to bend, or by having a rival."""
    runs = sorted(_runs(overlaps), key=_score, reverse=True)
    chosen = list[Edge]()
    for run in runs:
        best = max(run, key=lambda overlap: overlap.inliers)
        link = best.link
        is_place = network.routes[network.numbers[best.link.second]].kind == "place"
        is_convincing = _score(run) >= (_CONVINCING_ALONE if is_place else _CONVINCING) and (is_place or len(run) > 1)
        first = network.node_at(link.first, link.first_along)
        second = network.node_at(link.second, link.second_along)
        if is_new := network.part_of[first] != network.part_of[second]:
            is_fit = is_convincing and not any(_is_rival(network, run, other) for other in runs)
        else:
            x, y, yaw = (network.frame(second) @ best.pose).inverse() @ _claimed(network, best)
            loop = network.distances(first)[second] * (1.0 if is_convincing else 0.2)
            is_fit = math.hypot(x, y) < _LEAST_OFFSET + _DRIFT * loop and abs(yaw) < _LEAST_TURN + _TURN_DRIFT * loop
            is_new = math.hypot(x, y) > _LEAST_OFFSET / 2
        if is_fit:
            chosen += [overlap.link for overlap in run]
            network = PoseGraph(network.routes, [*known, *chosen]) if is_new else network
    return chosen


def _score(run: list[Overlap]) -> int:
    return sum(overlap.inliers for overlap in run)


def _claimed(network: PoseGraph, overlap: Overlap) -> Pose2:
    link = overlap.link
    return network.frame(network.node_at(link.first, link.first_along)) @ link.T_first_second @ overlap.pose


def _is_rival(network: PoseGraph, run: list[Overlap], other: list[Overlap]) -> bool:
    """It puts the same looks elsewhere in the same part of the site."""
    ours = {overlap.link.second_along: overlap for overlap in run}
    shared = [(ours[theirs.link.second_along], theirs) for theirs in other if theirs.link.second_along in ours]
    if not shared or network.part(run[0].link.first) != network.part(other[0].link.first):
        return False
    is_elsewhere = math.dist(*(_claimed(network, overlap)[:2] for overlap in shared[0])) > 1.0
    return is_elsewhere and _score(other) > _RIVAL * _score(run)


def _runs(overlaps: Sequence[Overlap]) -> list[list[Overlap]]:
    runs: list[list[Overlap]] = []
    for overlap in overlaps:
        if run := next((run for run in reversed(runs) if _continues(run[-1].link, overlap)), None):
            run.append(overlap)
        else:
            runs.append([overlap])
    return runs


def _continues(last: Edge, overlap: Overlap) -> bool:
    link = overlap.link
    x, y, yaw = (last.T_first_second @ overlap.pose).inverse() @ link.T_first_second @ overlap.pose
    is_near = link.first == last.first and link.second_along - last.second_along < _RUN_GAP
    return is_near and math.hypot(x, y) < _RUN_OFFSET and abs(yaw) < _RUN_TURN
