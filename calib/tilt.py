"""Roll and pitch from long spans of a drive, over which a rocking mast averages out.

On a level floor, the base's up axis u is the one direction of the camera's frame that stays put in the world:

    u = argmin  sum over spans, and their frames k, of  |(R_k - mean R) u|²
"""

import numpy as np

from calib.drive import Drive
from runtime.core.arrays import Floats
from runtime.core.geometry import camera_mount

_LONGEST_SPAN = 10.0  # seconds; many swings of a mast, and too few for the tracker to drift or the floor to change
_FEWEST_SPANS = 6


def fit_tilt(drive: Drive, roll: float, pitch: float) -> tuple[Floats, Floats]:
    """Gives (roll, pitch) near these, and their deviations from leaving out one span at a time."""
    duration = min(_LONGEST_SPAN, float(np.ptp(drive.t)) / _FEWEST_SPANS)
    starts = np.flatnonzero((np.diff(drive.t // duration) != 0) | (np.diff(drive.maps) != 0)) + 1
    swings = [span - span.mean(axis=0) for span in np.split(drive.poses[:, :3, :3], starts)]
    scatters = np.array([np.einsum("kij,kil->jl", swing, swing) for swing in swings])
    scatter, guess = scatters.sum(axis=0), np.array([roll, pitch])
    without_each = [_steadiest(scatter - one, guess) for one in scatters]
    return _steadiest(scatter, guess), np.sqrt(np.var(without_each, axis=0) * (len(scatters) - 1))


def _steadiest(scatter: Floats, guess: Floats) -> Floats:
    up = np.linalg.eigh(scatter)[1][:, 0]
    x, y, z = camera_mount()[:3, :3] @ up * np.sign(up @ camera_mount(0, 0, 0, *guess)[2, :3])
    change = np.array([np.arctan2(y, z), np.arctan2(-x, np.hypot(y, z))]) - guess
    return np.asarray(guess + (change + np.pi) % (2 * np.pi) - np.pi)
