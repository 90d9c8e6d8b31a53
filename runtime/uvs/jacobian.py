"""How features move with the joints, from neighbouring samples of which many may be wrong (thesis 4.4).

Each feature gets its own reweighted least-squares fit. It has an intercept, because differences from the query
would all be wrong whenever the query is.
"""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, Ints, kernel
from runtime.vision.algebra import cholesky_solve

LEAST_SQUARES, GEMAN_MCCLURE, TUKEY = range(3)

_TRIMMED_ROUNDS = 12  # at most; they keep just the best, to get clear of outliers that agree
_SMOOTH_ROUNDS = 3
_FIRST_GATE = 3.0  # median distances; any tighter, and it cuts off the samples that show the slope
_LEAST_SCALE = 0.1  # pixels
_KEPT = 0.45  # the MAD's quantile, lowered so that it stays clear of outliers when nearly half are
_KEPT_RADIUS = 1.09  # that quantile of a two-dimensional normal residual, in sigmas
_TUNING = (0.0, 3.8, 5.1)


class LocalModel(NamedTuple):
    """NaN for a feature with too few samples."""

    pixels: Floats  # (m, 2) expected at the query
    jacobian: Floats  # (m, 2, n)
    scales: Floats  # (m,) of the residuals, in pixels
    weights: Floats  # (m, k) of the samples; near 0 for an outlier


def fit_local_model(offsets: Floats, pixels: Floats, estimator: int = GEMAN_MCCLURE) -> LocalModel:
    """From (k, n) joint offsets from the query, and (k, m, 2) pixels, with NaN where one was not seen."""
    design = np.column_stack([offsets, np.ones(len(offsets))])
    fits, scales, weights = _fit(design, np.ascontiguousarray(pixels.transpose(1, 0, 2)), estimator)
    return LocalModel(fits[:, :, -1], fits[:, :, :-1], scales, weights)


@kernel
def _first_weights(pixels: Floats, seen: Ints, is_robust: bool, out: Floats) -> None:
    """What lies far from the median is left out from the start (eq. 4.20)."""
    u = pixels[seen, 0]
    v = pixels[seen, 1]
    distances = np.hypot(u - np.median(u), v - np.median(v))
    reach = _FIRST_GATE * np.median(distances) if is_robust else math.inf
    for index, k in enumerate(seen):
        out[k] = 1.0 * (distances[index] <= reach)


@kernel
def _predict(columns: Floats, coefficients: Floats, out: Floats) -> None:
    """Column by column, so that the inner loop is long enough to vectorise."""
    out.fill(0)
    for i, coefficient in enumerate(coefficients):
        for k in range(len(out)):
            out[k] += columns[i, k] * coefficient


@kernel
def _fit(design: Floats, pixels: Floats, estimator: int) -> tuple[Floats, Floats, Floats]:
    count, size = design.shape
    features = len(pixels)
    fits = np.empty((features, 2, size))
    scales = np.empty(features)
    weights = np.zeros((features, count))
    normal = np.empty((size, size))
    copy = np.empty((size, size))
    residuals = np.empty((count, 2))
    columns = np.ascontiguousarray(design.T)
    expected = np.empty(count)
    for feature in range(features):
        seen = np.flatnonzero(np.isfinite(pixels[feature, :, 0]))
        fit = fits[feature]
        weight = weights[feature]
        lengths = np.empty(len(seen))
        is_sound = len(seen) >= 3 * size
        if is_sound:
            _first_weights(pixels[feature], seen, estimator != LEAST_SQUARES, weight)
        trimmed_until = _TRIMMED_ROUNDS
        before = 1e300
        turn = 0
        kept = int(_KEPT * len(seen))
        while is_sound and turn <= (0 if estimator == LEAST_SQUARES else trimmed_until + _SMOOTH_ROUNDS):
            normal.fill(0)
            fit.fill(0)
            for k in seen:
                for i in range(size if weight[k] else 0):
                    weighted = weight[k] * design[k, i]
                    fit[0, i] += weighted * pixels[feature, k, 0]
                    fit[1, i] += weighted * pixels[feature, k, 1]
                    for j in range(i + 1):
                        normal[i, j] += weighted * design[k, j]
            for axis in range(2):
                for i in range(size):
                    for j in range(i + 1):
                        copy[i, j] = normal[i, j] + 1e-9 * (i == j)
                is_sound &= cholesky_solve(copy, fit[axis])
                _predict(columns, fit[axis], expected)
                for index, k in enumerate(seen):
                    residuals[index, axis] = pixels[feature, k, axis] - expected[k]
            u = np.median(residuals[: len(seen), 0]) if turn == 0 else 0.0
            v = np.median(residuals[: len(seen), 1]) if turn == 0 else 0.0
            for index in range(len(seen)):
                lengths[index] = math.sqrt((residuals[index, 0] - u) ** 2 + (residuals[index, 1] - v) ** 2)
            middle = float(np.partition(lengths, kept)[kept])
            trimmed_until = turn if middle > 0.97 * before and turn < trimmed_until else trimmed_until
            before = middle
            scales[feature] = max(middle / _KEPT_RADIUS, _LEAST_SCALE)
            for index, k in enumerate(seen):
                x = (lengths[index] / (_TUNING[estimator] * scales[feature])) ** 2
                smooth = 1 / (1 + x) ** 2 if estimator == GEMAN_MCCLURE else max(1 - x, 0) ** 2
                weight[k] = 1.0 * (lengths[index] <= middle) if turn < trimmed_until else smooth
            turn += 1
        if not is_sound:
            fit.fill(math.nan)
            scales[feature] = math.nan
    return fits, scales, weights
