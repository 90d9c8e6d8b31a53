"""Where on the whole site the robot is. Evidence adds up from image to image, and a rival leaves the answer open.

It is counted in sectors of the horizon, not in landmarks: a second shelf of the same kind has many of those, but
fills few sectors. Floors and ceilings repeat, so they prove no place. But a look-alike seldom stands on the same spot
of the floor's pattern, so after a whole turn the floor may second a place that is half hidden or in other shadows.
"""

import math
from collections.abc import Sequence

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2
from runtime.localisation.matcher import KeyframeMatcher, Match
from runtime.localisation.recognition import recognise
from runtime.map.keyframes import half_size
from runtime.map.queries import Hypothesis, Search, SearchResult
from runtime.map.site_map import SiteMap
from runtime.map.topometric import TopometricPose

_TRIES = 8  # looks that are checked against one image
_MOST_HYPOTHESES, _FEWEST = 6, 4  # and the upright landmarks that begin one
_SAME_PLACE = 0.45
_SAME_HEADING = 0.15
_SECTORS = 60
_CHANCE, _AMPLE = 0.06, 0.21  # mean correlations, between which a sector counts from nothing to one
_SURE = 11.0  # sectors; look-alikes reached 7.4 in a furnished world, and 9.4 among painted walls
_PLAIN, _SURE_IF_PLAIN, _PLAIN_SHARE = 0.3, 6, 0.85  # where it has little to see, it must see nearly all of it clearly
_SURE_IF_REMEMBERED, _UNMOVED = 4.0, 0.35  # sectors, if it fits within this share of the usual tolerance
# With the floor: upright sectors, those and the floor's together, and fits. In a furnished world no look-alike had
# all three. Among painted walls one in 60 searches did, but never with a third more than the next look-alike.
_SECONDED = 6.0
_SECONDED_WITH_FLOOR = 11.5
_SECONDED_FITS = 4
_STANDS_OUT = 1.7
# Where another spot scores this with its floor, or fits this often, the building repeats itself, and may hide an
# untaught twin. A furnished world stayed below both, and the twins in a hospital's corridors came with one or both.
_REPETITIVE = 8.5
_REPETITIVE_FITS = 10
_SHARE_IF_REPETITIVE = 0.7  # of the sectors sought; the twins in that hospital filled up to 0.69
_RIVAL = 0.7  # of the best score
_MODEST_RIVAL, _AS_WELL = 0.5, 0.85  # of the best score, and of its correlation in the sectors where both were tested


def weigh_evidence(atlas: SiteMap, matcher: KeyframeMatcher, search: Search) -> SearchResult:
    network = atlas.network
    moved = search.moved
    matcher.see(half_size(search.image), search.T_base_camera)
    remembered = [_untested(search.memory)._replace(is_remembered=True)] if search.memory else []
    evidence = [
        _tested(atlas, matcher, old, moved)
        for old in search.evidence or remembered
        if old.start.route in network.numbers
    ]
    allowed = atlas.parts == network.part(search.goal) if search.goal else np.ones(len(atlas.parts), bool)
    for index, match in recognise(atlas, matcher, allowed, _TRIES):
        if match.upright >= _FEWEST and not any(_agrees(atlas, known, moved, index, match) for known in evidence):
            start = network.whereabouts(int(atlas.nodes[index]), match.pose @ moved.inverse())
            evidence.append(_tested(atlas, matcher, _untested(start), moved))
    evidence = sorted(evidence, key=score_of, reverse=True)
    evidence = [known for rank, known in enumerate(evidence) if rank < _MOST_HYPOTHESES or known.is_remembered]
    if not evidence:
        return SearchResult(None, ())
    best = evidence[0]
    others = [other for other in evidence[1:] if _is_elsewhere(atlas, evidence[0], other)]
    is_enough = _is_enough(best) or (search.has_turned and is_seconded(best, others))
    is_ambiguous = is_enough and (
        may_be_a_twin(best, others, search.has_turned) or any(is_rival(best, other) for other in others)
    )
    return SearchResult(best.start if is_enough and not is_ambiguous else None, tuple(evidence), is_ambiguous)


def score_of(hypothesis: Hypothesis) -> float:
    return _filled(hypothesis.sectors)


def is_seconded(best: Hypothesis, others: Sequence[Hypothesis]) -> bool:
    """By the floor. The others show what chance alone gives here."""
    chance = max(map(_with_floor, others), default=0.0)
    stands_out = _with_floor(best) >= max(_SECONDED_WITH_FLOOR, _STANDS_OUT * chance) and not _is_repetitive(others)
    return stands_out and score_of(best) >= _SECONDED and best.fits >= _SECONDED_FITS


def may_be_a_twin(best: Hypothesis, others: Sequence[Hypothesis], has_turned: bool) -> bool:
    """In a building that repeats itself, the difference may lie behind the robot, and is not just moved furniture."""
    fits_all_round = has_turned and score_of(best) >= _SHARE_IF_REPETITIVE * _sought(best)
    return _is_repetitive(others) and not (best.is_remembered or fits_all_round)


def is_rival(best: Hypothesis, other: Hypothesis) -> bool:
    share = score_of(other) / max(score_of(best), 1e-9)
    return share > _RIVAL or (share > _MODEST_RIVAL and _fits_as_well(other, best))


def _untested(start: TopometricPose) -> Hypothesis:
    return Hypothesis(start, np.zeros((2, _SECTORS)), np.zeros((2, _SECTORS)))


def _is_repetitive(others: Sequence[Hypothesis]) -> bool:
    return any(_with_floor(other) >= _REPETITIVE or other.fits >= _REPETITIVE_FITS for other in others)


def _sought(hypothesis: Hypothesis) -> int:
    return int(np.count_nonzero(hypothesis.sectors[0] > 2))


def _filled(sectors: Floats) -> float:
    return float(((_means(sectors) - _CHANCE) / (_AMPLE - _CHANCE)).clip(0, 1).sum())


def _with_floor(hypothesis: Hypothesis) -> float:
    """The floor never counts for more than what stands on it."""
    return score_of(hypothesis) + min(_filled(hypothesis.floor), score_of(hypothesis))


def _is_elsewhere(atlas: SiteMap, best: Hypothesis, other: Hypothesis) -> bool:
    x, y, yaw = atlas.network.pose_of(best.start).inverse() @ atlas.network.pose_of(other.start)
    return math.hypot(x, y) > 1.5 * _SAME_PLACE or abs(yaw) > _SAME_HEADING


def _fits_as_well(other: Hypothesis, best: Hypothesis) -> bool:
    """Of two spots that look alike, the one with looks in more directions scores more, which proves nothing."""
    shared = (other.sectors[0] > 2) & (best.sectors[0] > 2)
    theirs, ours = (np.sum(each.sectors[1, shared] / each.sectors[0, shared]) for each in (other, best))
    return bool(theirs >= _AS_WELL * ours)


def _means(sectors: Floats) -> Floats:
    """Shrunk toward nothing, so that one lucky landmark makes no sector."""
    return np.asarray(sectors[1] / (sectors[0] + 2))


def _is_enough(hypothesis: Hypothesis) -> bool:
    plain = np.count_nonzero(_means(hypothesis.sectors) > _PLAIN)
    return bool(
        score_of(hypothesis) >= (_SURE_IF_REMEMBERED if hypothesis.is_remembered else _SURE)
        or plain >= max(_SURE_IF_PLAIN, _PLAIN_SHARE * _sought(hypothesis))
    )


def _agrees(atlas: SiteMap, hypothesis: Hypothesis, moved: Pose2, index: int, match: Match) -> bool:
    x, y, yaw = (atlas.network.pose_of(hypothesis.start) @ moved).inverse() @ match.pose
    share = _UNMOVED if hypothesis.is_remembered else 1.0
    is_same_part = atlas.network.part(hypothesis.start.route) == atlas.parts[index]
    return bool(is_same_part and math.hypot(x, y) < share * _SAME_PLACE and abs(yaw) < share * _SAME_HEADING)


def _tested(atlas: SiteMap, matcher: KeyframeMatcher, hypothesis: Hypothesis, moved: Pose2) -> Hypothesis:
    pose = atlas.network.pose_of(hypothesis.start) @ moved
    for index in atlas.nearest(pose, atlas.network.part(hypothesis.start.route) or 0, count=5):
        match = matcher.near(atlas.look(index), pose)
        if match and _agrees(atlas, hypothesis, moved, index, match):
            seen = matcher.likeness()
            sectors = ((seen.bearings + moved.yaw) // (math.tau / _SECTORS)).astype(int) % _SECTORS
            upright, floor = (
                [np.bincount(sectors, is_counted * weights, _SECTORS) for weights in (1.0, seen.correlations)]
                for is_counted in (seen.is_upright, seen.is_floor)
            )
            hypothesis = hypothesis._replace(
                sectors=hypothesis.sectors + upright, floor=hypothesis.floor + floor, fits=hypothesis.fits + 1
            )
    return hypothesis
