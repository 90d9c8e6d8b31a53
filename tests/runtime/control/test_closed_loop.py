import math

import numpy as np
import pytest

from tests.scenes import drive

ASKEW = {"x": 0.25, "y": -0.15, "z": 0.6, "roll_deg": 4, "pitch_deg": 20, "yaw_deg": 30}


@pytest.mark.parametrize(
    ("controller", "ale", "te"), [("uts-full", 0.005, 0.01), ("uts", 0.015, 0.03), ("ts", 0.015, 0.03)]
)
def test_a_pitched_yawed_and_offset_camera(controller, ale, te):
    trial, metrics = drive(controller=controller, mount=ASKEW)
    assert trial.state == "arrived"
    assert metrics["ale"] < ale
    assert metrics["te"] < te


@pytest.mark.long
def test_a_long_route_among_photographs_beats_the_published_ts(public_data):
    trial, metrics = drive("LRU", world="warehouse", textures=public_data / "textures")
    assert trial.state == "arrived"
    assert metrics["ale"] < 0.0452
    assert metrics["te"] < 0.0823


def test_the_wheels_drift_where_the_other_baselines_do_not():
    errors = {name: drive([(2.0, 0.0)], controller=name)[1]["te"] for name in ("wheels", "slam", "truth")}
    assert max(errors["slam"], errors["truth"]) < 0.01 < 0.03 < errors["wheels"]


def test_without_a_map_a_turn_uses_up_the_features():
    trial, _ = drive([(0.2, 0, 0), (0.2, 0, 2.5)], controller="vs+")
    assert trial.state == "fault"
    assert "features are left" in trial.reason


def test_replenishment_does_not_jolt_the_command():
    steps = []
    drive([(1, 1), (0, 2), (-0.5, 2)], lambda tick: steps.append(tick.step), controller="ts", world="corridor")
    changes = np.diff([step.omega for step in steps])
    at = np.flatnonzero(np.diff([step.replenishments for step in steps]))
    jolts = np.abs(changes[at] - (changes[at - 1] + changes[at + 1]) / 2)  # beyond the ramp that the bend asks for
    assert len(jolts) >= 2
    assert jolts.max() < 0.02


def test_turning_on_the_spot_and_reversing():
    trial, metrics = drive([(0.4, 0, 0), (0.4, 0, math.pi / 2), (0.4, -0.6, math.pi / 2)])
    assert trial.samples["v"].min() < -0.2
    assert metrics["te"] < 0.01
    assert trial.final_pose.yaw == pytest.approx(math.pi / 2, abs=0.02)


def test_a_short_blackout_is_bridged_and_a_long_one_held():
    trial, metrics = drive([(2.0, 0.3)], camera={"blackouts": [(1.5, 0.3), (3.0, 2.0)]})
    samples = trial.samples
    held = samples[samples["is_holding"]]
    assert 3.3 < held["t"][0] < 3.55
    assert np.ptp(held["route_time"][1:]) == 0
    assert not held["v"][held["t"] > 3.9].any()
    assert trial.state == "arrived"
    assert metrics["te"] < 0.01


def test_runs_repeat_from_their_seed():
    first, second, other = (drive([(0.3, 0)], seed=seed)[0].final_pose for seed in (1, 1, 2))
    assert first == second != other
