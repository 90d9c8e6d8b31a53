"""Place recognition: retrieval proposes map keyframes, and registration verifies them."""

from collections.abc import Iterator

import numpy as np

from runtime.core.arrays import Bools
from runtime.localisation.matcher import KeyframeMatcher, Match
from runtime.map.site_map import SiteMap

_SAME_SCENE = 2.0  # metres within which map keyframes show the same things
_SAME_SCENE_YAW = 0.8  # radians, likewise
_LEAST_VOTES = 0.4  # of the best keyframe's


def recognise(site_map: SiteMap, matcher: KeyframeMatcher, allowed: Bools, tries: int) -> Iterator[tuple[int, Match]]:
    """The looks that the matcher's image fits. Once one does, its neighbours make way for rivals elsewhere."""
    looks = np.flatnonzero(allowed)
    is_open = allowed.copy()
    votes = matcher.sweep.votes(site_map.catalogue.keys, looks)
    for rank in np.argsort(-votes, kind="stable").tolist():
        if not tries or votes[rank] <= _LEAST_VOTES * votes.max():
            return
        if is_open[index := int(looks[rank])]:
            tries -= 1
            if match := matcher.anywhere(site_map.look(index)):
                distances, turns = site_map.offsets(match.pose)
                is_same_piece = (
                    site_map.network.route_of[site_map.nodes] == site_map.network.route_of[site_map.nodes[index]]
                )
                is_open &= ~((distances < _SAME_SCENE) & (turns < _SAME_SCENE_YAW) & is_same_piece)
                yield index, match
