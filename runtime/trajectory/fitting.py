"""The smoothest curve that stays near a line of points."""

import numpy as np
import scipy

from runtime.core.arrays import Floats

# L below, in metres. The least keeps a circle of 0.3 m to 3 mm, and with it 1 cm of noise costs no speed.
_SMOOTHINGS = (0.14, 0.25)
_SMOOTHING_PER_ALLOWANCE = 4.5  # more room makes for a smoother curve, as the steps of a coarse grid need
_AIM = 0.85  # of the allowance, so that a few rounds get inside it
_ROUNDS = 60
_PINNED = 1e5  # times the weight of the smoothness
_VALUE = np.array([1, 26, 66, 26, 1]) / 120  # of a uniform quintic B-spline at a knot
_SLOPE = np.array([-1, -10, 0, 10, 1]) / 24


def fit_curve(
    points: Floats,
    length: float,
    weights: Floats,
    allowances: Floats,
    directions: tuple[Floats | None, Floats | None],
    pins_end: bool,
) -> "scipy.interpolate.BSpline":
    """Minimise the integral of w |c - p|^2 + L^6 |c'''|^2 for u from 0 to `length`, with `points` evenly spread.

    The third derivative is the change of curvature, which is what slows a robot. The curve starts at the first
    point, and has the unit `directions` at its ends where they are given. Wherever it is further from a point than
    its allowance, that point's weight w is raised and the curve is fitted again.
    """
    count = len(points)
    step = length / (len(points) - 1)
    values, slopes = (
        scipy.sparse.diags_array(list(stencil), offsets=range(5), shape=(count, count + 4)).tocsr()
        for stencil in (_VALUE, _SLOPE)
    )
    jerks = scipy.sparse.diags_array([-1.0, 3.0, -3.0, 1.0], offsets=range(4), shape=(count + 1, count + 4))
    smoothing = np.clip(_SMOOTHING_PER_ALLOWANCE * allowances.min(), *_SMOOTHINGS)
    stiffness = (min(smoothing, length / 3) / step) ** 6
    offsets = points - points[0]

    pins = [(values[[0]], offsets[0])] + [(values[[count - 1]], offsets[-1])] * pins_end
    pins += [(slopes[[at]], step * way) for at, way in zip((0, count - 1), directions, strict=True) if way is not None]
    pinned = scipy.sparse.vstack([row for row, _ in pins])
    targets = np.array([target for _, target in pins])
    fixed = stiffness * (jerks.T @ jerks + _PINNED * pinned.T @ pinned)
    pull = stiffness * _PINNED * pinned.T @ targets

    for _ in range(_ROUNDS):
        weighted = values.T @ scipy.sparse.diags_array(weights)
        normal = fixed + weighted @ values
        bands = np.array([np.pad(normal.diagonal(k), (0, k)) for k in range(5)])
        controls = scipy.linalg.solveh_banded(bands, pull + weighted @ offsets, lower=True)
        excess = np.hypot(*(values @ controls - offsets).T) / allowances
        if excess[1:].max() <= 1:
            break
        weights = np.minimum(weights * np.clip(excess / _AIM, 1, 1.3) ** 4, _PINNED * stiffness / 100)
    return scipy.interpolate.BSpline(step * np.arange(-5, count + 5), controls + points[0], 5)
