"""The two control laws that take Mirage's pose error."""

import math
from typing import NamedTuple

import numpy as np

from runtime.control.features import FeatureTrajectory
from runtime.control.law import Law, Observation, Prediction
from runtime.core.events import event
from runtime.core.geometry import Pose2, invert
from runtime.values import StereoRig
from runtime.vision.mirage import Degenerate, View, pose_error, projection


class Gains(NamedTuple):
    """The defaults are those of the paper's simulation, whose robot runs at metres a second."""

    k: float = 1.0
    kx: float = 1.0
    ks: float = 1.0
    a: float = 3.0
    n: int = 0


_WALKING_PACE = Gains(k=35.0, kx=2.0, ks=3.2)


def blazic(error: Pose2, v: float, omega: float, gains: Gains) -> tuple[float, float]:
    """Blazic 2011. `error` is the reference in the robot's frame. With c = cos(yaw) - 1, it never raises
    V = k (x^2 + y^2) / 2 - c / (1 + c / a)."""
    factor = (1 + (math.cos(error.yaw) - 1) / gains.a) ** 2
    turn = gains.k * v * error.y * factor + gains.ks * math.sin(error.yaw) * factor**gains.n
    return v * math.cos(error.yaw) + gains.kx * error.x, omega + turn


class MirageLaw(Law):
    """On the tracker's landmarks."""

    def __init__(self, rig: StereoRig, trajectory: FeatureTrajectory) -> None:
        super().__init__()
        self._rig = rig
        self._trajectory = trajectory

    def observe(self, observation: Observation) -> Pose2:
        tracks = observation.tracks
        desired = observation.reference.pose
        T = desired.inverse().matrix() @ observation.T_route_world
        self.features = self._trajectory.compare_latest(tracks, invert(T))
        weights = np.trace(tracks.pixel_covariances, axis1=1, axis2=2) ** -0.5
        if len(self.features) == len(weights):
            weights = np.sqrt(np.minimum(*self.features["information"][:, ::2].T))
        M = projection(self._rig, self._trajectory.T_base_camera)
        try:
            error = pose_error([View(M, tracks.points @ T[:3, :3].T + T[:3, 3], tracks.pixels, weights)])
        except Degenerate as cause:
            self.failure = event("degenerate", cause=cause)
            return observation.pose
        return desired @ Pose2.from_matrix(invert(error))

    def command(self, prediction: Prediction) -> tuple[float, float]:
        target, v, omega = prediction.reference
        return blazic(prediction.pose.inverse() @ target, v, omega, _WALKING_PACE)
