import json
from contextlib import closing

import numpy as np
import pytest

from hal.sim.joints import SimJoints
from runtime.errors import Refused
from services.config.robot import load_config
from services.robot.install import config_text
from services.uvs.arm import Arm
from services.uvs.store import load_goal, load_memory
from tests.scenes import SAMPLES


@pytest.mark.long
def test_explore_goal_and_reach_through_the_dynamixel_driver(trajservo, tmp_path):
    trajservo("init", "sim")
    assert trajservo("uvs", "explore").returncode == 1
    done = trajservo("uvs", "explore", "--yes", "--seconds", 25, "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["seen"] > 0.8
    assert trajservo("uvs", "goal", "home").returncode == 0
    (tmp_path / "arm/simulated-angles.json").write_text("[-0.08, 0.06, -0.08, 0.1]")
    done = trajservo("uvs", "reach", "home", "--plan", "--json")
    assert json.loads(done.stdout)["error_px"] < 2, done.stderr
    assert json.loads((tmp_path / "arm/simulated-angles.json").read_text()) == pytest.approx([0] * 4, abs=0.03)
    assert len(list((tmp_path / "logs").iterdir())) == 2


@pytest.fixture
def arm(tmp_path):
    (tmp_path / "robot.toml").write_text(config_text("sim", None).replace("[arm]", '[arm]\ndriver = "sim"'))
    with closing(Arm(load_config(tmp_path / "robot.toml"))) as opened:
        yield opened


def test_limits_and_speeds_hold_whatever_is_asked(arm):
    seen = []
    arm.run(
        lambda angles, _: seen.append(angles) or (None if len(seen) > 80 else np.array([9, -9, 0, 0])), lambda: None
    )
    assert np.abs(seen).max(axis=0)[:2] == pytest.approx([1.0, 0.6], abs=0.01)
    assert np.abs(np.subtract(seen[10:], seen[:-10])).max() < 0.5 * 12 / 30


@pytest.mark.parametrize(("step", "cause"), [(0.1, "behind its goal"), (np.nan, "joint step")])
def test_a_blocked_joint_or_a_broken_number_is_a_fault(arm, monkeypatch, step, cause):
    monkeypatch.setattr(SimJoints, "angles_at", lambda *_: (0.0,) * 4)
    arm._joints.is_jammed = True
    with pytest.raises(Refused, match=cause):
        arm.run(lambda *_: np.full(4, step), lambda: None)
    assert not arm._joints.goal.any()


def test_version_1_opens():
    memory = load_memory(SAMPLES / "arm-database-v1.npz")
    assert (memory.database.pixels.shape, len(memory.regions)) == ((20, 20, 2), 2)
    assert np.isfinite(load_goal(memory, SAMPLES / "arm-goal-v1.json")[:16]).mean() > 0.8
