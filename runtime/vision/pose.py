"""The camera's 6-DoF pose from matched landmarks, by robust Gauss-Newton."""

import math

import numpy as np

from runtime.core.arrays import Floats, Ints, inlined, kernel, lean_kernel
from runtime.vision.algebra import (
    Lens,
    Pixel,
    Symmetric,
    Vector,
    add_pixel_row,
    cholesky_solve,
    copy_pose,
    invert_symmetric,
    move_camera,
    plus,
    point_jacobian,
    project,
    put,
    quadratic,
    vector,
)
from runtime.vision.landmarks import Record, Records, seen_from
from runtime.vision.small_systems import inverse3, marginal

ROBUST_SCALE = 4.0  # squared Mahalanobis distance at which a residual has half its weight

GATE = 16.0  # squared Mahalanobis distance within which a match is an inlier
_ALWAYS_CLOSE_ENOUGH = 0.8  # pixels
_HYPOTHESES = 60
_SAMPLE = 4  # matches in a hypothesis
_OVERLOOKED = 1e-4  # the chance, at which RANSAC stops, that no sample so far was free of outliers
_ROUGH_FLOOR = 0.3  # squared pixels added to each variance of a rough match


@inlined
def pixel_covariance(match: Record, floor: float) -> Symmetric:
    """Of the difference between the match and its prediction from an exact pose."""
    uu, uv, vv = plus(vector(match.noise), vector(match.spread))
    return uu + floor, uv, vv + floor


@inlined
def residual(match: Record, lens: Lens, q: Vector) -> Pixel:
    u, v = project(lens, q)
    return match.pixel[0] - u, match.pixel[1] - v


@lean_kernel
def linearise(
    landmarks: Records, matches: Records, chosen: Ints, lens: Lens, floor: float, T: Floats, work: Floats
) -> None:
    """Fill `work` with the reweighted H, as a lower triangle, and b. `floor` is a variance added to every pixel."""
    work.fill(0)
    for index in chosen:
        match = matches[index]
        landmark = landmarks[match.slot]
        q = seen_from(T, landmark)
        if q[2] > 1e-3:
            ru, rv = residual(match, lens, q)
            W = invert_symmetric(pixel_covariance(match, floor))
            du, dv = point_jacobian(lens, q, landmark.point[3])
            add_pixel_row(work[:6], work[6], du, dv, W, 1 / (1 + quadratic(W, ru, rv) / ROBUST_SCALE), ru, rv)


@lean_kernel
def _step(
    landmarks: Records, matches: Records, chosen: Ints, lens: Lens, floor: float, T: Floats, work: Floats
) -> float:
    """One reweighted step. Gives its size."""
    linearise(landmarks, matches, chosen, lens, floor, T, work)
    H = work[:6]
    b = work[6]
    for i in range(6):
        H[i, i] += 1.0  # a direction that nothing constrains keeps its guess
    if not cholesky_solve(H, b):
        return 0.0
    move_camera(T, b)
    size = 0.0
    for i in range(6):
        size += abs(b[i])
    return size


@lean_kernel
def judge(landmarks: Records, matches: Records, chosen: Ints, lens: Lens, floor: float, T: Floats) -> float:
    """Mark the inliers of this pose. Gives its truncated cost."""
    cost = 0.0
    for index in chosen:
        match = matches[index]
        q = seen_from(T, landmarks[match.slot])
        ru, rv = residual(match, lens, q)
        match.surprise = quadratic(invert_symmetric(pixel_covariance(match, floor)), ru, rv)
        match.inlier = q[2] > 0 and (match.surprise < GATE or ru * ru + rv * rv < _ALWAYS_CLOSE_ENOUGH**2)
        cost += match.surprise if match.surprise < GATE and q[2] > 0 else GATE
    return cost


@kernel
def indices(matches: Records, inliers_only: bool) -> Ints:
    return np.array([i for i in range(len(matches)) if matches[i].found and (matches[i].inlier or not inliers_only)])


@kernel
def find_rough_pose(landmarks: Records, matches: Records, lens: Lens, T: Floats) -> int:
    """Improve a guess of T_world_camera that may be far off, by RANSAC if matches disagree. Gives the inlier count."""
    found = indices(matches, False)
    work = np.empty((7, 6))
    if len(found) < _SAMPLE:
        return 0
    guess = T.copy()
    trial = T.copy()
    sample = np.empty(_SAMPLE, np.int64)
    for floor in (100.0, 10.0, 1.0, _ROUGH_FLOOR):
        _step(landmarks, matches, found, lens, floor, T, work)
    best = judge(landmarks, matches, found, lens, _ROUGH_FLOOR, T)
    if len(indices(matches, True)) < 0.9 * len(found):
        random = 1  # a private generator keeps runs repeatable
        missed = 1.0  # the chance that a sample has an outlier, by the best pose so far
        for tried in range(_HYPOTHESES):
            if missed**tried < _OVERLOOKED:
                break
            for i in range(_SAMPLE):
                random = random * 48271 % 2147483647
                sample[i] = found[random % len(found)]
            copy_pose(guess, trial)
            for floor in (100.0, 10.0, _ROUGH_FLOOR):
                _step(landmarks, matches, sample, lens, floor, trial, work)
            cost = judge(landmarks, matches, found, lens, _ROUGH_FLOOR, trial)
            if cost < best:
                best = cost
                missed = 1 - (len(indices(matches, True)) / len(found)) ** _SAMPLE
                copy_pose(trial, T)
        judge(landmarks, matches, found, lens, _ROUGH_FLOOR, T)
    inliers = indices(matches, True)
    for _ in range(2):
        _step(landmarks, matches, inliers, lens, _ROUGH_FLOOR, T, work)
    return len(inliers)


@kernel
def find_fine_pose(landmarks: Records, matches: Records, lens: Lens, floor: float, T: Floats) -> int:
    """Polish a T_world_camera that is within a few pixels, and mark the inliers. Gives their count."""
    found = indices(matches, False)
    work = np.empty((7, 6))
    for extra in (0.3, 0.03, 0.0):
        _step(landmarks, matches, found, lens, floor + extra, T, work)
    judge(landmarks, matches, found, lens, floor, T)
    inliers = indices(matches, True)
    for _ in range(3):
        if _step(landmarks, matches, inliers, lens, floor, T, work) < 2e-5:
            break
    return len(inliers)


@kernel
def pose_information(landmarks: Records, matches: Records, lens: Lens, floor: float, T_world_camera: Floats) -> Floats:
    """(6, 6), that the inliers give of the camera's twist."""
    work = np.empty((7, 6))
    linearise(landmarks, matches, indices(matches, True), lens, floor, T_world_camera, work)
    for i in range(6):
        put(work[:, i], work[i, :i])  # mirrors the lower triangle
    return work[:6]


@kernel
def position_sigma(information: Floats) -> float:
    """How well that fixes the camera's position: the root of its covariance's trace, in metres."""
    variance = np.trace(inverse3(marginal(information + np.eye(6))))
    return math.sqrt(variance) if variance > 0 else math.inf
