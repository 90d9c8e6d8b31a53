"""Place recognition: retrieval proposes map keyframes, and registration verifies them."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from runtime.core.arrays import Bools
from runtime.localisation.matcher import KeyframeMatcher, Match
from runtime.map.site_map import SiteMap

_SAME_SCENE = 2.0  # metres within which map keyframes show the same things
_SAME_SCENE_YAW = 0.8  # radians, likewise
_LEAST_VOTES = 0.4  # of the best keyframe's


def recognise(
    site_map: SiteMap, matcher: KeyframeMatcher, allowed: Bools, tries: int, fewest_upright: int
) -> Iterator[tuple[int, Match]]:
    """The map keyframes that the matcher's image fits. Once one does, its neighbours give their tries to rivals."""
    indices = np.flatnonzero(allowed)
    votes = matcher.grid.votes(site_map.catalogue.keys, indices)
    ranked = indices[np.argsort(-votes, kind="stable")][: np.count_nonzero(votes > _LEAST_VOTES * votes.max(initial=0))]
    is_open = allowed.copy()
    for index in islice((index for index in ranked.tolist() if is_open[index]), tries):
        if match := matcher.anywhere(site_map.keyframe(index)):
            distances, turns = site_map.offsets(match.pose)
            is_same_route = site_map.route_of == site_map.route_of[index]
            is_open[(distances < _SAME_SCENE) & (turns < _SAME_SCENE_YAW) & is_same_route] = False
            if match.upright >= fewest_upright:
                yield index, match
