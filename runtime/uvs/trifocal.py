"""Servoing on the trifocal tensor of the start, current and goal views (thesis ch. 6).

Start and goal never change, so their geometry is found once, and each current view is placed in it. Unlike a fit of
all 27 entries, that stays determined when the current view is still the start.
"""

import cv2
import numpy as np

from runtime.core.arrays import Floats
from runtime.errors import Refused
from runtime.uvs.database import Database
from runtime.uvs.jacobian import LocalModel
from runtime.uvs.servo import RobustServo, damped_step

_INLIER = 3.0  # pixels
_MIN_PARALLAX = 1.0  # pixels off the best plane
_SAMPLE = 6
_HYPOTHESES = 60
_NUDGE = 1e-3  # radians or pixels, for finite differences
_FREEDOMS = 11  # of the current camera, which is all that moves


class ThreeViews:
    """The cameras are [I | 0], A and B, and the tensor is T_i = a_i b_4^T - a_4 b_i^T."""

    def __init__(self, start: Floats, goal: Floats) -> None:
        self._known = np.isfinite(start[:, 0] + goal[:, 0])
        first = start[self._known]
        last = goal[self._known]
        if len(first) < 8:
            raise Refused(f"only {len(first)} features show at both start and goal, and 8 are needed: start nearer")
        plane = cv2.perspectiveTransform(first[None], cv2.findHomography(first, last)[0])[0]
        if np.abs(plane - last).max() < _MIN_PARALLAX:
            raise Refused("the target is flat, or the camera only turns, so there is no tensor: leave out --trifocal")
        self._centre = first.mean(axis=0)
        self._spread = float(first.std(axis=0).mean())
        self._random = np.random.default_rng(0)
        agrees = cv2.findFundamentalMat(first, last, cv2.FM_RANSAC, _INLIER)[1] if len(first) >= 15 else None
        self._known[np.flatnonzero(self._known)] = True if agrees is None else agrees.ravel() > 0
        x = self._normalised(start)
        seen = self._normalised(goal)
        F = np.asarray(cv2.findFundamentalMat(x[:, :2], seen[:, :2], cv2.FM_8POINT)[0], float)
        epipole = np.linalg.svd(F)[0][:, 2]
        rotation = np.cross(epipole, F.T).T

        # Of the projective frames, the one whose plane at infinity runs through the points: the parallax is then small.
        across = np.cross(seen, x @ rotation.T)
        along = np.cross(seen, epipole)
        parallax = -np.sum(across * along, axis=1) / np.sum(along**2, axis=1)
        plane = np.linalg.lstsq(x, parallax)[0]
        size = float((parallax - x @ plane).std())
        self._points = np.column_stack([x, (parallax - x @ plane) / size])
        self._goal_camera = np.column_stack([rotation + np.outer(epipole, plane), size * epipole])
        self._goal_camera /= self._goal_camera[2] @ self._points.mean(axis=0)

    def tensor(self, pixels: Floats, is_robust: bool = True) -> Floats:
        """(3, 3, 3). The points' mean projective depth is held at 1, which fixes scale and sign continuously."""
        seen = self._normalised(pixels)
        usable = np.flatnonzero(np.isfinite(seen[:, 0]))
        if len(usable) < _SAMPLE:
            return np.full((3, 3, 3), np.nan)
        best = usable
        if is_robust and not self._agreeing(seen, usable)[usable].all():
            samples = (self._random.choice(usable, _SAMPLE, replace=False) for _ in range(_HYPOTHESES))
            best = np.flatnonzero(max((self._agreeing(seen, sample) for sample in samples), key=np.count_nonzero))
        A = self._resect(seen, best if len(best) >= _SAMPLE else usable)
        B = self._goal_camera
        return np.asarray(np.einsum("ji,k->ijk", A[:, :3], B[:, 3]) - np.einsum("j,ki->ijk", A[:, 3], B[:, :3]))

    def _normalised(self, pixels: Floats) -> Floats:
        return np.column_stack([(pixels[self._known] - self._centre) / self._spread, np.ones(self._known.sum())])

    def _resect(self, seen: Floats, chosen: np.ndarray) -> Floats:
        X = self._points[chosen]
        zero = np.zeros((len(chosen), 4))
        rows = np.block([[X, zero, -seen[chosen, :1] * X], [zero, X, -seen[chosen, 1:2] * X]])
        camera = np.linalg.svd(rows, full_matrices=False)[2][-1].reshape(3, 4)
        return np.asarray(camera / (camera[2] @ self._points.mean(axis=0)))

    def _agreeing(self, seen: Floats, chosen: np.ndarray) -> np.ndarray:
        shown = self._points @ self._resect(seen, chosen).T
        return np.asarray(np.hypot(*(shown / shown[:, 2:] - seen)[:, :2].T) * self._spread < _INLIER)


class TrifocalServo(RobustServo):
    """The blended law of eq. 6.45 and 6.46: the Jacobian is `blend` of the goal's and the rest of the present one."""

    def __init__(self, database: Database, goal: Floats, start: Floats, at_goal: Floats, blend: float = 0.5) -> None:
        super().__init__(database, goal)
        self._views = ThreeViews(start, goal)
        self._blend = blend
        self._goal_tensor = self._views.tensor(goal)
        self._goal_jacobian = self._tensor_jacobian(database.model_at(at_goal).jacobian, goal)
        # Some entries are a hundred times noisier than others, so errors are measured in the goal's pixels.
        by_pixel = self._tensor_jacobian(np.eye(goal.size).reshape(*goal.shape, -1), goal).reshape(27, -1)
        U, sizes, _ = np.linalg.svd(by_pixel, full_matrices=False)
        self._whiten = (U / sizes)[:, :_FREEDOMS].T

    def _tensor_jacobian(self, of_pixels: Floats, pixels: Floats) -> Floats:
        """Through the features' own Jacobian, so that it is as robust as that one."""
        here = self._views.tensor(pixels, is_robust=False)
        moved = (self._views.tensor(pixels + _NUDGE * joint, False) for joint in np.moveaxis(of_pixels, 2, 0))
        return np.stack([(tensor - here) / _NUDGE for tensor in moved], axis=-1)

    def _step(self, model: LocalModel, cleaned: Floats) -> Floats:
        present = self._tensor_jacobian(model.jacobian, cleaned)
        jacobian = (self._blend * self._goal_jacobian + (1 - self._blend) * present).reshape(27, -1)
        error = (self._views.tensor(cleaned) - self._goal_tensor).ravel()
        return damped_step(self._whiten @ jacobian, self._whiten @ error)
