"""`uts-full`: the weighted pixel error is solved for forward, sideways and heading error together."""

import math

import numpy as np

from runtime.control.features import FeatureTrajectory
from runtime.control.fusion import fuse
from runtime.control.law import Law, Observation
from runtime.core.arrays import Floats, lean_kernel
from runtime.core.geometry import Pose2, invert
from runtime.vision.algebra import add_pixel_row, cholesky_solve, move_camera, quadratic
from runtime.vision.landmarks import Records
from runtime.vision.pose import ROBUST_SCALE

_SMALL_STEP = 2e-3  # metres or radians; what the linear model leaves of such a step is far under the noise
_MAX_ROUNDS = 6  # one is usual, and a shove takes three or four


class FullServo(Law):
    """The base's twist from the expected pose is  x = argmin sum_i w_i r_i' W_i r_i,  with r_i = s_i - s*_i - L_i x.

    s is a tracked pixel, s* its landmark projected through the expected pose, L (2, 6) its Jacobian by the twist,
    W the inverse of Cov(s) + Cov(s*), and w = 1 / (1 + r' W r / ROBUST_SCALE) a Cauchy weight. `fuse` blends the
    planar part of x with the wheels, and `Law.steer_by_pose` steers on the result.

    Landmarks are anchored anew on every frame, at their latest depth. A new one counts for little
    until its depth is known, so there is no hand-over. Height, roll and pitch are solved for too, so
    that a bump or a ramp is not taken for an error of the route."""

    def __init__(self, trajectory: FeatureTrajectory) -> None:
        super().__init__()
        self._trajectory = trajectory
        self._T_world_base: Floats | None = None  # the last estimate; it holds however the route is moved
        self._covariance = np.eye(3)
        self._work = np.zeros((7, 6))

    def reset(self) -> None:
        super().reset()
        self._T_world_base = None

    def observe(self, observation: Observation) -> Pose2:
        T_world_route = invert(observation.T_route_world)
        pose, off_floor = self._estimate(observation, T_world_route)
        self._T_world_base = T_world_route @ pose.matrix() @ off_floor
        T_world_reference = T_world_route @ observation.reference.pose.matrix() @ off_floor
        self.features = self._trajectory.compare_latest(observation.tracks, T_world_reference)
        return pose

    def _estimate(self, observation: Observation, T_world_route: Floats) -> tuple[Pose2, Floats]:
        """The base on the route, and its height, roll and pitch."""
        expected = observation.pose
        off_floor: Floats = np.eye(4)
        if self._T_world_base is not None:
            before, off_floor = _on_the_floor(observation.T_route_world @ self._T_world_base)
            expected = before @ observation.moved

        # The pixel error is nearly linear in the pose error only near the truth, so start from there.
        T_route_base = expected.matrix() @ off_floor
        for _ in range(0 if observation.tracks.leans_on_wheels else _MAX_ROUNDS):
            features = self._trajectory.compare_latest(observation.tracks, T_world_route @ T_route_base)
            if explain_pixel_error(features, ROBUST_SCALE, T_route_base, self._work) < _SMALL_STEP:
                measured, off_floor = _on_the_floor(T_route_base)
                error = expected.inverse() @ measured
                return expected @ Pose2(*fuse(self._covariance, self._work, observation.moved[:], error[:])), off_floor
        self._covariance = np.eye(3)
        return observation.pose, off_floor


def _on_the_floor(T_route_base: Floats) -> tuple[Pose2, Floats]:
    """Its planar part, and the rest."""
    pose = Pose2.from_matrix(T_route_base)
    return pose, pose.inverse().matrix() @ T_route_base


# The planar unknowns come last, where the Cholesky factor holds their information with the rest eliminated.
_ORDER = (2, 3, 4, 0, 1, 5)


@lean_kernel
def explain_pixel_error(features: Records, robust_scale: float, T_route_base: Floats, work: Floats) -> float:
    """Move the pose by the twist that best explains s - s*, with robust weights. Gives the step's size."""
    H = work[:6]
    b = work[6]
    x = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for softness in (math.inf, robust_scale):
        work.fill(0)
        for feature in features:
            L = feature.desired_jacobian
            W = feature.information[0], feature.information[1], feature.information[2]
            du = (L[0, 2], L[0, 3], L[0, 4], L[0, 0], L[0, 1], L[0, 5])
            dv = (L[1, 2], L[1, 3], L[1, 4], L[1, 0], L[1, 1], L[1, 5])
            eu = feature.pixel[0] - feature.desired[0]
            ev = feature.pixel[1] - feature.desired[1]
            ru = eu
            rv = ev
            for i in range(6):
                ru = ru - du[i] * x[i]
                rv = rv - dv[i] * x[i]
            add_pixel_row(H, b, du, dv, W, 1 / (1 + quadratic(W, ru, rv) / softness), eu, ev)
        if not cholesky_solve(H, b):
            return math.inf
        x = (b[0], b[1], b[2], b[3], b[4], b[5])
    size = 0.0
    for i in range(6):
        b[_ORDER[i]] = x[i]
        size = max(size, abs(x[i]))
    move_camera(T_route_base, b)
    return size
