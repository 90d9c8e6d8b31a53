import math
import re
from dataclasses import replace

import numpy as np
import pytest

from runtime import Limits, Odometry, Step, StereoFrame
from runtime.core.events import EVENTS, event
from runtime.core.geometry import Pose2
from runtime.safety.supervisor import Inputs, SafetySettings, Supervisor
from runtime.values import BaseReading
from tests.conftest import ROOT

NOTHING = np.zeros((0, 2))
STEP = Step(0.3, 0.1, "following", "", None, 0.0, Pose2(), None, NOTHING, NOTHING, 0, np.eye(4))


def ask(supervisor, t, step=STEP, x=0.0, **sensors):
    inputs = Inputs(t, StereoFrame(t, None, None), BaseReading(Odometry(t, x, 0, 0), **sensors))
    return supervisor.filter(inputs, step, t)


@pytest.fixture
def supervisor():
    return Supervisor(SafetySettings(min_battery_volts=13.2), Limits(), False)


def test_nothing_passes_until_it_is_armed_and_then_only_within_limits(supervisor):
    assert ask(supervisor, 0) == (0, 0)
    supervisor.arm()
    assert ask(supervisor, 0.03) == (0.3, 0.1)
    assert ask(supervisor, 0.06, replace(STEP, v=9, omega=-9)) == (0.7, -1.5)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"step": replace(STEP, omega=math.nan)}, "not_finite"),
        ({"x": math.inf}, "not_finite"),
        ({"error": "emergency stop"}, "base_error"),
        ({"step": replace(STEP, event=event("stray", distance=0.6, limit=0.5))}, "stray"),
    ],
)
def test_faults_latch(supervisor, change, name):
    supervisor.arm()
    assert ask(supervisor, 0, **change) == ask(supervisor, 0.03) == (0, 0)
    assert (supervisor.state, supervisor.event.name) == ("fault", name)


def test_a_dip_of_the_battery_only_warns(supervisor):
    supervisor.arm()
    for t in np.arange(0, 6, 0.1):
        assert ask(supervisor, t, battery_volts=13.0 if t % 2 < 1.5 else 13.6) == (0.3, 0.1)
    assert "13.6 V" in supervisor.warnings[0].message


def test_a_touch_at_rest_does_not_latch(supervisor):
    ask(supervisor, 0, bumper=True)
    assert supervisor.state == "waiting"
    ask(supervisor, 0.03)
    assert supervisor.state == "ready"


def test_the_manual_lists_every_event():
    assert set(EVENTS) <= set(re.findall(r"`(\w+)`", (ROOT / "docs/safety.md").read_text()))
