"""Robust servoing: outlying features are found and replaced before they can steer (thesis 4.5 and 4.6)."""

from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Bools, Floats
from runtime.uvs.database import Database
from runtime.uvs.jacobian import LocalModel

_GATE_SCALES = 4.0  # of the model's residuals, beyond which a feature is an outlier
_GATE_PIXELS = 12.0  # the narrowest that the gate gets
_DAMPING = 3.0  # pixels a radian, below which a direction is left alone
_PATH_PULL = 300.0  # pixels a radian, with which a planned path holds the joints


def find_outliers(model: LocalModel, pixels: Floats) -> Bools:
    gate = np.maximum(_GATE_SCALES * model.scales, _GATE_PIXELS)
    return np.asarray(~(np.hypot(*(pixels - model.pixels).T) < gate))


def damped_step(jacobian: Floats, error: Floats, damping: float = _DAMPING, toward: Floats | None = None) -> Floats:
    """The joint step that removes `error`. Rows with NaN are left out. Unseen directions go `toward` that step."""
    J = jacobian.reshape(-1, jacobian.shape[-1])
    error = error.ravel()
    known = np.isfinite(error) & np.isfinite(J[:, 0])
    pull = -J[known].T @ error[known] + (0 if toward is None else damping**2 * toward)
    return np.asarray(np.linalg.solve(J[known].T @ J[known] + damping**2 * np.eye(J.shape[1]), pull))


class Advice(NamedTuple):
    step: Floats  # all the way, by the local model
    error: float  # RMS pixels from the goal, over the features that are believed
    believed: int


class RobustServo:
    def __init__(self, database: Database, goal: Floats) -> None:
        self.database = database
        self.goal = goal
        self._bias = np.zeros_like(database.pixels[0])  # what the linear model missed when each was last believed

    def clean(self, angles: Floats, pixels: Floats) -> tuple[LocalModel, Floats, Bools]:
        """The model, the pixels with outliers replaced, and which were believed."""
        model = self.database.model_at(angles)
        believed = ~find_outliers(model, pixels)
        self._bias[believed] = (pixels - model.pixels)[believed]
        return model, model.pixels + self._bias, believed

    def advise(self, angles: Floats, pixels: Floats, waypoint: Floats | None = None) -> Advice:
        """Toward the goal, or toward what a planned `waypoint` in joint space should look like."""
        model, cleaned, believed = self.clean(angles, pixels)
        if waypoint is None:
            step = self._step(model, cleaned)
        else:
            error = cleaned - self.database.foresee(waypoint).pixels
            step = damped_step(model.jacobian, error, _PATH_PULL, waypoint - angles)
        errors = np.square(pixels - self.goal)[believed].sum(axis=1)
        errors = errors[np.isfinite(errors)]
        return Advice(step, float(np.sqrt(errors.mean())) if len(errors) else np.inf, len(errors))

    def _step(self, model: LocalModel, cleaned: Floats) -> Floats:
        return damped_step(model.jacobian, cleaned - self.goal)


def goal_angles(database: Database, goal: Floats, lower: Floats, upper: Floats) -> Floats:
    """By servoing on the database alone (thesis 5.5), from the sample that looks most like the goal."""
    distances = np.nan_to_num(np.linalg.norm(database.pixels - goal, axis=2), nan=1e4)
    angles = database.angles[np.median(distances[:, np.isfinite(goal[:, 0])], axis=1).argmin()]
    for _ in range(15):
        model = database.foresee(angles)
        angles = np.clip(angles + 0.5 * damped_step(model.jacobian, model.pixels - goal, 10.0), lower, upper)
    return np.asarray(angles)
