"""The pose from however few landmarks there are, together with what the wheels predict."""

import numpy as np

from runtime.core.arrays import Floats, kernel
from runtime.vision.algebra import (
    Lens,
    cholesky_solve,
    copy_pose,
    invert_symmetric,
    move_camera,
    point_jacobian,
    quadratic,
)
from runtime.vision.landmarks import Records, seen_from
from runtime.vision.pose import GATE, indices, judge, linearise, pixel_covariance, residual

Prior = tuple[Floats, Floats, Floats]  # the predicted pose, and the covariance and information of a twist from it

# Nothing checks a lone landmark. One that slides, as a glint does, would take the heading with it a little each frame.
FEWEST_TO_STEER = 3


@kernel
def fit_with_prior(landmarks: Records, matches: Records, lens: Lens, floor: float, prior: Prior, T: Floats) -> int:
    """T = argmin  x' P^-1 x + the landmarks' robust cost,  with x the camera's twist from the predicted pose.

    `prior` is that pose, P and P^-1. It marks the inliers, and gives their count.
    """
    predicted, P, information = prior
    copy_pose(predicted, T)
    for match in matches:
        match.inlier = match.found and _surprise(landmarks, match, lens, floor, T, P) < GATE
    chosen = indices(matches, True)
    x = np.zeros(6)
    work = np.empty((7, 6))
    for extra in (9.0, 1.0, 0.1, 0.0, 0.0):
        linearise(landmarks, matches, chosen, lens, floor + extra, T, work)
        for i in range(6):
            for j in range(6):
                work[i, j] += information[i, j]
                work[6, i] -= information[i, j] * x[j]
        if cholesky_solve(work[:6], work[6]):
            move_camera(T, work[6])
            x += work[6]
    judge(landmarks, matches, chosen, lens, floor, T)
    if len(indices(matches, True)) < FEWEST_TO_STEER:
        copy_pose(predicted, T)
        judge(landmarks, matches, chosen, lens, floor, T)
    return len(indices(matches, True))


@kernel
def _surprise(landmarks: Records, match: Records, lens: Lens, floor: float, T: Floats, P: Floats) -> float:
    """The squared Mahalanobis distance of a match from where the prediction alone puts it."""
    landmark = landmarks[match.slot]
    q = seen_from(T, landmark)
    du, dv = point_jacobian(lens, q, landmark.point[3])
    uu, uv, vv = pixel_covariance(match, floor)
    for i in range(6):
        for j in range(6):
            uu += du[i] * P[i, j] * du[j]
            uv += du[i] * P[i, j] * dv[j]
            vv += dv[i] * P[i, j] * dv[j]
    return quadratic(invert_symmetric((uu, uv, vv)), *residual(match, lens, q))
