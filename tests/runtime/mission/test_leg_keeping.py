from unittest.mock import MagicMock

import numpy as np
import pytest

from hal.sim.camera import D435
from runtime.localisation.leg_filter import Correction
from runtime.map.keyframes import Snapshot
from runtime.mission import leg_keeping
from tests.runtime.localisation.test_leg_filter import on_a_leg


@pytest.mark.parametrize(("share", "is_certain", "renewals"), [(0.12, False, 0), (0.3, True, 1), (0.8, True, 0)])
def test_a_place_is_renewed_only_by_a_match_that_is_fading_but_sure(share, is_certain, experiences, monkeypatch):
    keeper, step, frame = leg_keeping.LegKeeper(MagicMock(rig=D435), MagicMock()), MagicMock(), MagicMock()
    leg, keeper._localiser = on_a_leg(np.arange(0, 1, 0.1))
    correction = Correction(leg.keyframes[0], share, 0.005, is_certain)
    monkeypatch.setattr(keeper._localiser, "match", lambda *_: correction)
    monkeypatch.setattr(leg_keeping, "take_snapshot", lambda *_: Snapshot(None, np.zeros(100)))
    keeper._match(leg, frame, step)
    keeper.renew_place(step, frame)
    assert len(keeper.learner.take()) == experiences
