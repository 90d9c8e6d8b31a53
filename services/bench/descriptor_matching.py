"""The usual relocaliser, as a baseline: match descriptors, then solve PnP with RANSAC on the frame's own depth."""

import cv2
import numpy as np

from runtime.core.arrays import Floats, Image, Ints
from runtime.core.geometry import rigid
from runtime.map.keyframes import half_size
from runtime.values import StereoFrame, StereoRig
from services.bench.describers import Described, Describer

_CANDIDATES = 16  # views with the most matches, which are solved
_RATIO = 0.93  # of the nearest descriptor's distance to the next one's
_MIN_AGREEING = 12  # inliers of a pose
_MIN_DISPARITY = 0.7  # pixels; less gives no usable depth


def guess_pose(
    rig: StereoRig, frame: StereoFrame, describe: Describer, views: list[Described]
) -> tuple[int, Floats] | None:
    """The view with the most inliers, and T_view_camera. Views are described at half size."""
    pixels, descriptors = describe(half_size(frame.left))
    columns, rows = np.rint(2 * pixels).clip(0, [rig.width - 1, rig.height - 1]).astype(int).T
    disparities = _disparities(frame.left, frame.right)[rows, columns]
    K = np.array([[rig.fx, 0, rig.cx], [0, rig.fy, rig.cy], [0, 0, 1]])
    is_near = disparities > _MIN_DISPARITY
    rays = np.column_stack([2 * pixels, np.ones(len(pixels))])[is_near] @ np.linalg.inv(K).T
    points = rays * (rig.fx * rig.baseline / disparities[is_near, None])
    matches = [_mutual_matches(descriptors[is_near], theirs) for _, theirs in views]
    guesses = []
    for view in np.argsort([-len(pairs) for pairs in matches], kind="stable")[:_CANDIDATES].tolist():
        ours, theirs = matches[view].T
        if len(ours) >= _MIN_AGREEING and (solved := _solve(points[ours], 2.0 * views[view][0][theirs], K)):
            guesses.append((view, *solved))
    best = max(guesses, key=lambda guess: guess[2], default=None)
    return best[:2] if best else None


def _solve(points: Floats, pixels: Floats, K: Floats) -> tuple[Floats, int] | None:
    """Gives the pose and its inliers."""
    is_solved, turn, shift, agreeing = cv2.solvePnPRansac(
        points, pixels, K, np.zeros(4), iterationsCount=400, reprojectionError=5.0, flags=cv2.SOLVEPNP_AP3P
    )
    if not is_solved or len(agreeing) < _MIN_AGREEING:
        return None
    kept = np.asarray(agreeing, int).ravel()
    turn, shift = cv2.solvePnPRefineLM(points[kept], pixels[kept], K, np.zeros(4), turn, shift)
    T = rigid(cv2.Rodrigues(turn)[0], shift[:, 0])
    return (T, len(kept)) if np.isfinite(T).all() else None


def _disparities(left: Image, right: Image) -> Floats:
    matcher = cv2.StereoSGBM.create(0, 64, 7, 8 * 49, 32 * 49, uniquenessRatio=10)
    padded = (np.pad(image, ((0, 0), (64, 0))) for image in (left, right))
    return np.asarray(matcher.compute(next(padded), next(padded))[:, 64:] / 16, float)


def _mutual_matches(ours: Floats, theirs: Floats) -> Ints:
    """Pairs that choose each other, and clearly."""
    if min(len(ours), len(theirs)) < 2:
        return np.zeros((0, 2), int)
    similarity = ours @ theirs.astype(np.float32).T
    rows = np.arange(len(ours))
    partner = similarity.argmax(axis=1)
    chooser = similarity.argmax(axis=0)
    best = similarity[rows, partner]
    similarity[rows, partner] = -1
    is_clear = 1 - best < _RATIO**2 * (1 - similarity.max(axis=1))
    return np.asarray(np.column_stack([rows, partner])[is_clear & (chooser[partner] == rows)])
