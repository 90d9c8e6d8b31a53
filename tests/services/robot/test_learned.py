"""The stereo calibration's error is learned in one run, and known from the start of the next."""

import json
from dataclasses import replace

import pytest

from hal.sim.camera import D435
from services.robot.learned import LearnedStore, load_learned
from tests.scenes import SAMPLES


def test_it_is_learned_warned_of_and_kept_through_a_restart(bench, short_path):
    bent = {"camera": {"disparity_error": 0.8, "offset_error": 0}}
    robot = bench("sim", sim=bent).set_off([(1.5, 0)])
    tick = robot.run(8, lambda tick: not tick.is_driving)
    assert robot.body.pose.x == pytest.approx(1.5, abs=0.02)  # unlearned, it would be some 10 % off
    assert "bent_camera" in [warning.name for warning in tick.warnings]
    robot.daemon.close()
    assert json.loads((short_path / "learned.json").read_text())["errors"]["offset"]["value"] == pytest.approx(
        0.8, abs=0.04
    )

    again = bench("sim", sim=bent).set_off(seconds=0.1)
    loop = again.daemon.robot.loop
    assert loop.parts.handover.learned.values[0] == pytest.approx(0.8, abs=0.04)
    again.daemon.robot.camera._rig = replace(D435, fx=420.0)
    assert loop._fit_camera().handover.learned.values[0] == 0


def test_version_1_opens_and_a_damaged_file_is_left_alone(tmp_path):
    rig, learned = load_learned(SAMPLES / "learned-v1.json")
    assert (rig, learned.values[0], learned.deviations[0]) == (D435, 0.21, 0.02)
    (path := tmp_path / "learned.json").write_text("{")
    store = LearnedStore(path)
    store.save(rig, learned)
    store.close()
    assert (store.at_start, "delete it" in store.warnings[0], path.read_text()) == (None, True, "{")
