"""How late the wheels answer a command: a dead time, then a first-order lag."""

import math

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from runtime.core.arrays import Floats

_STEP = 0.002
_SPAN = 3  # readings between which travel is compared
_LONGEST = 600.0  # seconds that are used


def fit_delay(commands: Floats, wheels: Floats) -> tuple[Floats, Floats]:
    """From rows (t, v, omega) and (t, left, right). Gives (dead time, lag), and their deviations."""
    grid = np.arange(commands[0, 0], min(commands[-1, 0], commands[0, 0] + _LONGEST), _STEP)
    held = np.vstack([np.zeros(2), np.cumsum(commands[:-1, 1:] * np.diff(commands[:, :1], axis=0), axis=0)])
    sent = [np.interp(grid, commands[:, 0], column) for column in held.T]
    wheels = wheels[(wheels[:, 0] > grid[0]) & (wheels[:, 0] < grid[-1])][::_SPAN]
    rolled = np.diff(wheels[:, 1:], axis=0)

    def misfit(delays: Floats) -> Floats:
        # The filter's own delay is exactly the lag, at any size of it.
        keep = delays[1] / (delays[1] + _STEP)
        lagged = (lfilter([1 - keep], [1, -keep], travel) for travel in sent)
        expected = np.column_stack([np.diff(np.interp(wheels[:, 0] - delays[0], grid, travel)) for travel in lagged])
        return np.asarray(expected @ np.linalg.lstsq(expected, rolled)[0] - rolled).ravel()

    fit = least_squares(misfit, [0.1, 0.1], bounds=(0, 2), loss="soft_l1", f_scale=1e-3, x_scale=0.1)
    deviations = np.sqrt(np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)) * np.mean(fit.fun**2))
    # Commands and readings are stamped only to within a period of the base's link.
    return fit.x, np.hypot(deviations, 0.01 / math.sqrt(12))
