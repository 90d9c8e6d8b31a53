"""The papers' laws: turn rate from pixel errors, speed by feedforward.

TS: Feng, Wu, Zhao and Vela, IEEE/ASME Trans. Mechatronics 2022, eq. 13. U-TS: Wu, MSc thesis 2021, ch. 5.
"""

import math

import numpy as np

from runtime.control.features import FeatureTrajectory
from runtime.control.law import Law, Observation, Prediction
from runtime.core.arrays import lean_kernel
from runtime.core.events import event
from runtime.core.geometry import Pose2
from runtime.vision.algebra import times, vector
from runtime.vision.landmarks import Records

_MAX_GAIN = 7.0  # the published lambda, in 1/s
_PHASE = 0.6  # gain times delay; the loop rings from about 1 and diverges at pi / 2
_REPLENISH_BELOW = 30  # features
_FEWEST = 3
_HAND_OVER = 0.5  # seconds over which a new segment's command takes over


class TrajectoryServo(Law):
    closes_distance = False

    def __init__(self, trajectory: FeatureTrajectory, is_weighted: bool, replenishes: bool = True) -> None:
        super().__init__()
        self._trajectory = trajectory
        self._is_weighted = is_weighted
        self._replenishes = replenishes
        self._anchored = 0
        self._terms = np.zeros(2)  # the law is omega = feedforward - lambda * error
        self._carried = np.zeros(2)  # what the segments before add to each, as they fade out

    def reset(self) -> None:
        super().reset()
        self._anchored = 0
        self._carried.fill(0)

    def observe(self, observation: Observation) -> Pose2:
        if not self._anchored:
            self._anchor(observation)
        self._solve(observation)
        if self._replenishes and len(self.features) < min(_REPLENISH_BELOW, self._anchored / 2):
            before = self._terms
            was_usable = len(self.features) >= _FEWEST
            self._anchor(observation)
            self._solve(observation)
            self.replenishments += 1
            if was_usable:
                self._carried += before - self._terms
        if len(self.features) < _FEWEST:
            self.failure = event("no_features", count=len(self.features))
        return observation.pose

    def command(self, prediction: Prediction) -> tuple[float, float]:
        gain = min(_MAX_GAIN, _PHASE / max(prediction.delay + prediction.dt / 2, 1e-3))
        feedforward, error = (self._terms + self._carried).tolist()
        self._carried *= math.exp(-prediction.dt / _HAND_OVER)
        return prediction.reference.v, prediction.reference.omega + (feedforward - gain * error)

    def _anchor(self, observation: Observation) -> None:
        self._trajectory.anchor(observation.tracks, observation.T_route_world)
        self._anchored = len(observation.tracks.ids)

    def _solve(self, observation: Observation) -> None:
        pose, v, omega = observation.reference
        self.features = self._trajectory.compare(observation.tracks, pose.matrix())
        if len(self.features) >= _FEWEST:
            rate, error = solve_turn_rate(self.features, v, omega, self._is_weighted)
            self._terms = np.array((rate - omega, error))


@lean_kernel
def solve_turn_rate(features: Records, v: float, omega: float, is_weighted: bool) -> tuple[float, float]:
    """Least squares on L2 w = (L1* - L1) v + L2* omega - lambda e. Gives (a, b) of w = a - lambda b."""
    norm = rate = error = 0.0
    for feature in features:
        L = feature.jacobian
        desired = feature.desired_jacobian
        weights = times(vector(feature.information), L[0, 5], L[1, 5])
        for row in range(2):
            weight = weights[row] if is_weighted else L[row, 5]
            norm += weight * L[row, 5]
            rate += weight * ((desired[row, 0] - L[row, 0]) * v + desired[row, 5] * omega)
            error += weight * (feature.pixel[row] - feature.desired[row])
    return rate / norm, error / norm
