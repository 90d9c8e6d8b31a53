import math

import numpy as np
import pytest

from runtime import Trajectory
from runtime.core.geometry import Pose2
from services.simulation.metrics import score
from services.simulation.trial import SAMPLE, Trial


def test_a_run_with_known_errors():
    route, samples = Trajectory.from_timed([(0, 0, 0), (10, 2, 0)]), np.zeros(101, SAMPLE)
    samples["t"] = samples["route_time"] = np.linspace(0, 10, 101)
    samples["x"], samples["y"], samples["omega"] = 0.2 * samples["t"] - 0.04, 0.03, 0.1 * (np.arange(101) % 2)
    metrics = score(Trial(route, None, samples, Pose2(2.01, 0.02), "arrived", "", 3))
    expected = {"ale": 0.03, "ate": 0.05, "te": math.hypot(0.01, 0.02), "roughness": 1, "effort": 0.025}
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)
    assert metrics["replenishments"] == pytest.approx(1.5)
