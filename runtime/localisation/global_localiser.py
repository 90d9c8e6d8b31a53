"""Global localisation: where on the map the robot is. Evidence for each hypothesis adds up from image to image.

It is counted in sectors of the horizon, not in landmarks: a second shelf of the same kind has many landmarks, but
fills few sectors. Floors and ceilings repeat, so they prove nothing alone. But an aliased spot seldom stands on the
same part of the floor's pattern, so the floor may corroborate a hypothesis once every rival has been tested.
"""

import math
from collections.abc import Sequence

import numpy as np

from runtime.core.arrays import Bools, Floats
from runtime.core.geometry import Pose2
from runtime.localisation.matcher import KeyframeMatcher
from runtime.localisation.recognition import recognise
from runtime.map.keyframes import half_size
from runtime.map.paths import is_close
from runtime.map.queries import Hypothesis, Search, SearchResult
from runtime.map.site_map import SiteMap
from runtime.map.topometric import TopometricPose

_SAME_POSITION = 0.45  # metres within which a registration supports a hypothesis
_SAME_HEADING = 0.15  # radians, likewise
_UNMOVED = 0.35  # of those two, for the pose where the robot last was
_RETRIEVED = 8  # map keyframes that are verified against one image
_MOST_HYPOTHESES = 6  # each costs five registrations an image
_FEWEST_UPRIGHT = 4  # inliers that begin a hypothesis
_SECTORS = 60  # of 6 degrees
_CHANCE = 0.06  # mean correlation up to which a sector counts for nothing
_FULL = 0.21  # mean correlation from which it counts as one
_ACCEPTED = 11.0  # sectors, with no prior; aliased spots reached 7.4 in a furnished world, and 9.4 among painted walls
_PRIOR_OF_ONE_POSE = 7.0  # sectors that it is worth to expect the robot at one pose
_CLEAR = 0.3  # mean correlation of a sector that is beyond chance
_FEWEST_CLEAR = 6  # such sectors suffice where there is little to see,
_CLEAR_SHARE = 0.85  # if they are this share of those tested
# With the floor. In a furnished world no aliased spot met the first three. Among painted walls one in 60 searches did,
# but never with a third more than the next aliased spot.
_CORROBORATED = 6.0  # upright sectors
_CORROBORATED_WITH_FLOOR = 11.5  # those and the floor's together
_CORROBORATED_FITS = 4  # registrations
_STANDS_OUT = 1.7  # times the score of any other spot
# A building that repeats itself may hide an untaught twin. A furnished world stayed below both of the next two, and
# the twins in a hospital's corridors came with one or both.
_REPETITIVE = 8.5  # sectors of another spot, with its floor
_REPETITIVE_FITS = 10  # registrations of another spot
_SHARE_IF_REPETITIVE = 0.7  # of the sectors tested; the twins in that hospital filled up to 0.69
_RIVAL_OFFSET = 1.5 * _SAME_POSITION  # metres from the best hypothesis, from which another is another spot
_RIVAL = 0.7  # of the best score, from which another spot leaves the answer open
_MODEST_RIVAL = 0.5  # the same, for one that correlates as well
_AS_WELL = 0.85  # of the best one's correlation, in the sectors where both were tested


def prior_along(metres: float) -> float:
    """In sectors, of knowing that the robot is on a route of this length and faces along it.

    The prior odds are shared among its distinct poses, and a sector counts as one nat.
    """
    return max(_PRIOR_OF_ONE_POSE - math.log(1 + metres / _SAME_POSITION), 0.0)


def weigh_evidence(site_map: SiteMap, matcher: KeyframeMatcher, search: Search, prior: float = 0.0) -> SearchResult:
    """A `prior` says that the robot is on the map and faces as it was taught, so that one image tests every rival."""
    if not (hypotheses := _updated(site_map, matcher, search)):
        return SearchResult(None, ())
    best, *others = hypotheses
    graph = site_map.graph
    pose = graph.pose_of(best.start)
    others = [each for each in others if not is_close(pose, graph.pose_of(each.start), _RIVAL_OFFSET, _SAME_HEADING)]
    is_enough = _is_enough(best, prior) or ((search.has_turned or prior > 0) and is_corroborated(best, others, prior))
    may_be_off_map = not prior and may_be_a_twin(best, others, search.has_turned)
    is_ambiguous = is_enough and (may_be_off_map or any(is_rival(best, other) for other in others))
    return SearchResult(best.start if is_enough and not is_ambiguous else None, hypotheses, is_ambiguous)


def score_of(hypothesis: Hypothesis) -> float:
    return _filled(hypothesis.sectors)


def is_corroborated(best: Hypothesis, others: Sequence[Hypothesis], prior: float = 0.0) -> bool:
    """By the floor. The others show what chance alone gives here."""
    needed = max(_CORROBORATED_WITH_FLOOR - prior, _STANDS_OUT * max(map(_with_floor, others), default=0.0))
    stands_out = _with_floor(best) >= needed and not _is_repetitive(others)
    return stands_out and score_of(best) >= _CORROBORATED - prior and best.fits >= _CORROBORATED_FITS


def may_be_a_twin(best: Hypothesis, others: Sequence[Hypothesis], has_turned: bool) -> bool:
    """In a building that repeats itself, the difference may lie behind the robot, and is not just moved furniture."""
    fits_all_round = has_turned and score_of(best) >= _SHARE_IF_REPETITIVE * np.count_nonzero(_is_tested(best))
    return _is_repetitive(others) and not (best.is_remembered or fits_all_round)


def is_rival(best: Hypothesis, other: Hypothesis) -> bool:
    """Of two spots that are alike, the one with map keyframes in more directions scores more, which proves nothing."""
    shared = _is_tested(best) & _is_tested(other)
    theirs, ours = (np.sum(each.sectors[1, shared] / each.sectors[0, shared]) for each in (other, best))
    return score_of(other) / max(score_of(best), 1e-9) > (_MODEST_RIVAL if theirs >= _AS_WELL * ours else _RIVAL)


def _updated(site_map: SiteMap, matcher: KeyframeMatcher, search: Search) -> tuple[Hypothesis, ...]:
    """The old hypotheses and those that this image suggests, with its evidence added. The best comes first."""
    graph = site_map.graph
    matcher.see(half_size(search.image), search.T_base_camera)
    old = search.evidence or ([_untested(search.memory, is_remembered=True)] if search.memory else [])
    hypotheses = [_tested(site_map, matcher, each, search.moved) for each in old if each.start.route in graph.numbers]
    allowed = site_map.parts == graph.part(search.goal) if search.goal else np.ones(len(site_map.parts), bool)
    for index, match in recognise(site_map, matcher, allowed, tries=_RETRIEVED, fewest_upright=_FEWEST_UPRIGHT):
        if not any(_supports(site_map, each, search.moved, index, match.pose) for each in hypotheses):
            start = graph.topometric(site_map.nodes[index], match.pose @ search.moved.inverse())
            hypotheses.append(_tested(site_map, matcher, _untested(start), search.moved))
    hypotheses.sort(key=score_of, reverse=True)
    return tuple(each for rank, each in enumerate(hypotheses) if rank < _MOST_HYPOTHESES or each.is_remembered)


def _untested(start: TopometricPose, is_remembered: bool = False) -> Hypothesis:
    return Hypothesis(start, np.zeros((2, _SECTORS)), np.zeros((2, _SECTORS)), is_remembered=is_remembered)


def _tested(site_map: SiteMap, matcher: KeyframeMatcher, hypothesis: Hypothesis, moved: Pose2) -> Hypothesis:
    pose = site_map.graph.pose_of(hypothesis.start) @ moved
    for index in site_map.nearest(pose, site_map.graph.part(hypothesis.start.route) or 0, count=5):
        match = matcher.near(site_map.keyframe(index), pose)
        if match and _supports(site_map, hypothesis, moved, index, match.pose):
            seen = matcher.correlations()
            sectors = ((seen.bearings + moved.yaw) // (math.tau / _SECTORS)).astype(int) % _SECTORS
            upright, floor = (
                [np.bincount(sectors, is_counted * weights, _SECTORS) for weights in (1.0, seen.values)]
                for is_counted in (seen.is_upright, seen.is_floor)
            )
            hypothesis = hypothesis._replace(
                sectors=hypothesis.sectors + upright, floor=hypothesis.floor + floor, fits=hypothesis.fits + 1
            )
    return hypothesis


def _supports(site_map: SiteMap, hypothesis: Hypothesis, moved: Pose2, index: int, pose: Pose2) -> bool:
    """Whether a registration at `pose`, against the map keyframe `index`, agrees with the hypothesis."""
    expected = site_map.graph.pose_of(hypothesis.start) @ moved
    share = _UNMOVED if hypothesis.is_remembered else 1.0
    is_same_part = site_map.graph.part(hypothesis.start.route) == site_map.parts[index]
    return bool(is_same_part and is_close(expected, pose, share * _SAME_POSITION, share * _SAME_HEADING))


def _is_enough(hypothesis: Hypothesis, prior: float) -> bool:
    clear = np.count_nonzero(_means(hypothesis.sectors) > _CLEAR)
    return bool(
        score_of(hypothesis) >= _ACCEPTED - (_PRIOR_OF_ONE_POSE if hypothesis.is_remembered else prior)
        or clear >= max(_FEWEST_CLEAR, _CLEAR_SHARE * np.count_nonzero(_is_tested(hypothesis)))
    )


def _is_repetitive(others: Sequence[Hypothesis]) -> bool:
    return any(_with_floor(other) >= _REPETITIVE or other.fits >= _REPETITIVE_FITS for other in others)


def _is_tested(hypothesis: Hypothesis) -> Bools:
    return np.asarray(hypothesis.sectors[0] > 2)


def _with_floor(hypothesis: Hypothesis) -> float:
    """The floor never counts for more than what stands on it."""
    return score_of(hypothesis) + min(_filled(hypothesis.floor), score_of(hypothesis))


def _filled(sectors: Floats) -> float:
    return float(((_means(sectors) - _CHANCE) / (_FULL - _CHANCE)).clip(0, 1).sum())


def _means(sectors: Floats) -> Floats:
    """Shrunk toward nothing, so that one lucky landmark makes no sector."""
    return np.asarray(sectors[1] / (sectors[0] + 2))
