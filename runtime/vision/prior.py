"""The pose from however few landmarks there are, together with what the wheels predict."""

import numpy as np

from runtime.core.arrays import Floats, inlined, kernel
from runtime.vision.algebra import (
    Lens,
    cholesky_solve,
    copy_pose,
    invert_symmetric,
    move_camera,
    point_jacobian,
    project,
    quadratic,
)
from runtime.vision.landmarks import Records, seen_from
from runtime.vision.pose import GATE, judge, linearise

# Nothing checks a lone landmark. One that slides, as a glint does, would take the heading with it a little each frame.
FEWEST_TO_STEER = 3


@kernel
def fit_with_prior(
    landmarks: Records, matches: Records, lens: Lens, floor: float, prior: tuple[Floats, Floats, Floats], T: Floats
) -> int:
    """T = argmin  x' P^-1 x + the landmarks' robust cost,  with x the camera's twist from the predicted pose.

    `prior` is that pose, P and P^-1. It marks the inliers, and gives their count.
    """
    predicted, P, information = prior
    copy_pose(predicted, T)
    chosen = np.empty(len(matches), np.int64)
    count = 0
    for index in range(len(matches)):
        match = matches[index]
        match.inlier = False
        if match.found and _surprise(landmarks, match, lens, floor, T, P) < GATE:
            chosen[count] = index
            count = count + 1
    x = np.zeros(6)
    work = np.empty((7, 6))
    for extra in (9.0, 1.0, 0.1, 0.0, 0.0):
        linearise(landmarks, matches, chosen[:count], lens, floor + extra, T, work)
        for i in range(6):
            for j in range(6):
                work[i, j] += information[i, j]
                work[6, i] -= information[i, j] * x[j]
        if cholesky_solve(work[:6], work[6]):
            move_camera(T, work[6])
            for i in range(6):
                x[i] += work[6, i]
    judge(landmarks, matches, chosen[:count], lens, floor, T)
    if _count_inliers(matches) < FEWEST_TO_STEER:
        copy_pose(predicted, T)
        judge(landmarks, matches, chosen[:count], lens, floor, T)
    return _count_inliers(matches)


@inlined
def _count_inliers(matches: Records) -> int:
    inliers = 0
    for match in matches:
        inliers += match.inlier
    return inliers


@kernel
def _surprise(landmarks: Records, match: Records, lens: Lens, floor: float, T: Floats, P: Floats) -> float:
    """The squared Mahalanobis distance of a match from where the prediction alone puts it."""
    landmark = landmarks[match.slot]
    q = seen_from(T, landmark)
    u, v = project(lens, q)
    du, dv = point_jacobian(lens, q, landmark.point[3])
    uu = match.noise[0] + match.spread[0] + floor
    uv = match.noise[1] + match.spread[1]
    vv = match.noise[2] + match.spread[2] + floor
    for i in range(6):
        for j in range(6):
            uu = uu + du[i] * P[i, j] * du[j]
            uv = uv + du[i] * P[i, j] * dv[j]
            vv = vv + dv[i] * P[i, j] * dv[j]
    return quadratic(invert_symmetric((uu, uv, vv)), match.pixel[0] - u, match.pixel[1] - v)
