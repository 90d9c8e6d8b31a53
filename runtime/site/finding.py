"""Where on the whole site the robot is. Evidence adds up from image to image, and a rival leaves the answer open.

It is counted in sectors of the horizon, not in landmarks: a second shelf of the same kind has many of those, but
fills few sectors. Floors and ceilings do not count, since they repeat.
"""

import math

import numpy as np

from runtime.arrays import Floats
from runtime.geometry import Pose2
from runtime.site.atlas import Atlas
from runtime.site.matcher import LookMatcher, Match
from runtime.site.questions import Finding, Hypothesis, Search
from runtime.taught.looks import half_size

_TRIES = 8  # looks that are checked against one image
_MOST_HYPOTHESES, _FEWEST = 6, 4  # and the upright landmarks that begin one
_SAME_PLACE, _SAME_HEADING = 0.45, 0.15
_SECTORS = 60
_CHANCE, _AMPLE = 0.06, 0.21  # mean correlations, between which a sector counts from nothing to one
_SURE = 11.0  # sectors; look-alikes reached 7.4 in a furnished world, and 9.4 among painted walls
_PLAIN, _SURE_IF_PLAIN, _PLAIN_SHARE = 0.3, 6, 0.85  # where it has little to see, it must see nearly all of it clearly
_SURE_IF_REMEMBERED, _UNMOVED = 4.0, 0.35  # sectors, if it fits within this share of the usual tolerance
_RIVAL = 0.7  # of the best score
_MODEST_RIVAL, _AS_WELL = 0.5, 0.85  # of the best score, and of its correlation in the sectors where both were tested


def weigh_evidence(atlas: Atlas, matcher: LookMatcher, search: Search) -> Finding:
    network, moved = atlas.network, search.moved
    matcher.see(half_size(search.image), search.T_base_camera)
    remembered = [Hypothesis(search.memory, np.zeros((2, _SECTORS)), True)] if search.memory else []
    evidence = [
        _tested(atlas, matcher, old, moved)
        for old in search.evidence or remembered
        if old.start.piece in network.numbers
    ]
    allowed = atlas.parts == network.part(search.goal) if search.goal else np.ones(len(atlas.parts), bool)
    for index, match in atlas.recognise(matcher, allowed, _TRIES):
        if match.upright >= _FEWEST and not any(_agrees(atlas, known, moved, index, match) for known in evidence):
            start = network.whereabouts(int(atlas.nodes[index]), match.pose @ moved.inverse())
            evidence.append(_tested(atlas, matcher, Hypothesis(start, np.zeros((2, _SECTORS))), moved))
    evidence = sorted(evidence, key=score_of, reverse=True)
    evidence = [known for rank, known in enumerate(evidence) if rank < _MOST_HYPOTHESES or known.is_remembered]
    if not evidence:
        return Finding(None, ())
    is_enough, is_ambiguous = (
        _is_enough(evidence[0]),
        any(_is_rival(atlas, evidence[0], other) for other in evidence[1:]),
    )
    return Finding(
        evidence[0].start if is_enough and not is_ambiguous else None, tuple(evidence), is_enough and is_ambiguous
    )


def score_of(hypothesis: Hypothesis) -> float:
    return float(((_means(hypothesis) - _CHANCE) / (_AMPLE - _CHANCE)).clip(0, 1).sum())


def _is_rival(atlas: Atlas, best: Hypothesis, other: Hypothesis) -> bool:
    x, y, yaw = atlas.network.pose_of(best.start).inverse() @ atlas.network.pose_of(other.start)
    is_elsewhere = math.hypot(x, y) > 1.5 * _SAME_PLACE or abs(yaw) > _SAME_HEADING
    share = score_of(other) / max(score_of(best), 1e-9)
    return is_elsewhere and (share > _RIVAL or (share > _MODEST_RIVAL and _fits_as_well(other, best)))


def _fits_as_well(other: Hypothesis, best: Hypothesis) -> bool:
    """Of two spots that look alike, the one with looks in more directions scores more, which proves nothing."""
    shared = (other.sectors[0] > 2) & (best.sectors[0] > 2)
    theirs, ours = (np.sum(each.sectors[1, shared] / each.sectors[0, shared]) for each in (other, best))
    return bool(theirs >= _AS_WELL * ours)


def _means(hypothesis: Hypothesis) -> Floats:
    """Shrunk toward nothing, so that one lucky landmark makes no sector."""
    return np.asarray(hypothesis.sectors[1] / (hypothesis.sectors[0] + 2))


def _is_enough(hypothesis: Hypothesis) -> bool:
    plain, sought = np.count_nonzero(_means(hypothesis) > _PLAIN), np.count_nonzero(hypothesis.sectors[0] > 2)
    return bool(
        score_of(hypothesis) >= (_SURE_IF_REMEMBERED if hypothesis.is_remembered else _SURE)
        or plain >= max(_SURE_IF_PLAIN, _PLAIN_SHARE * sought)
    )


def _agrees(atlas: Atlas, hypothesis: Hypothesis, moved: Pose2, index: int, match: Match) -> bool:
    x, y, yaw = (atlas.network.pose_of(hypothesis.start) @ moved).inverse() @ match.pose
    share = _UNMOVED if hypothesis.is_remembered else 1.0
    is_same_part = atlas.network.part(hypothesis.start.piece) == atlas.parts[index]
    return bool(is_same_part and math.hypot(x, y) < share * _SAME_PLACE and abs(yaw) < share * _SAME_HEADING)


def _tested(atlas: Atlas, matcher: LookMatcher, hypothesis: Hypothesis, moved: Pose2) -> Hypothesis:
    pose = atlas.network.pose_of(hypothesis.start) @ moved
    for index in atlas.nearest(pose, atlas.network.part(hypothesis.start.piece) or 0, count=5):
        match = matcher.near(atlas.look(index), pose)
        if match and _agrees(atlas, hypothesis, moved, index, match):
            sectors = ((match.bearings + moved.yaw) // (math.tau / _SECTORS)).astype(int) % _SECTORS
            seen = [np.bincount(sectors, weights, _SECTORS) for weights in (None, match.correlations)]
            hypothesis = hypothesis._replace(sectors=hypothesis.sectors + seen)
    return hypothesis
