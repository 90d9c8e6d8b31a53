"""What the stereo calibration has left wrong, learned while driving.

With x and y from the image's centre over half its diagonal, and r2 = x² + y², things appear shifted by

    left    radial r2 (x, y)
    right   (radial + radial_gap) r2 (x, y) + roll (-y, x) + zoom (x, y) + (-offset, row_offset)

all in pixels. Differences of row show at once in any pair. The rest shows only in parallax, and against the wheels,
whose error of scale is therefore learned along with it. An offset of 0.07 px is 1 % of scale at 3 m on a D435.
"""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, inlined
from runtime.core.events import Event, event
from runtime.values import StereoRig

NAMES = ("offset", "radial", "radial_gap", "roll", "zoom", "wheel_scale", "row_offset")
OFFSET, RADIAL, RADIAL_GAP, ROLL, ZOOM, WHEEL_SCALE, ROW_OFFSET = range(len(NAMES))
OF_LENS = 5  # the first so many bend a sighting
IN_WINDOW = 6  # the first so many move the map

Centre = tuple[float, float, float]  # cx, cy, and one over half the diagonal
Five = tuple[float, float, float, float, float]

_UNKNOWN = np.array([0.2, 0.3, 0.5, 0.15, 0.1, 0.015, 0.3])  # sigmas for a camera that it has never met
_OVERNIGHT = np.array([0.03, 0.05, 0.05, 0.03, 0.03, 0.004, 0.05])  # added between runs, as with warmth and load
_BIAS = np.array([0.015, 0.8, 0.02, 0.01, 0.01, 0.0005, 0.01])  # that the evidence is off by, however much there is
_MEMORY = 0.997  # for each keyframe, so that it follows a camera that warms up
_WINDOW_OVERCOUNT = 6.0  # windows overlap, and the errors within one are alike
_ROW_OVERCOUNT = 10.0  # a landmark repeats its error at every keyframe
# Either lens is as likely as the other to cause a gap, so it is their mean that is expected to stay as it was.
_SHARED = np.eye(len(NAMES))
_SHARED[RADIAL, RADIAL_GAP] = 0.5
_BENT = 0.5, 2.0  # pixels in the middle and in a corner; a sound camera stays well within both
_SIGNIFICANT = 2.0  # sigmas from zero at which an offset is believed
_ALONE = 3.0  # times as much as windows overcount when there are no wheels
_LARGEST = np.array([3.0, 5.0, 5.0, 3.0, 3.0, 0.15, 3.0])


class Learned(NamedTuple):
    """In the order of `NAMES`."""

    values: tuple[float, ...] = (0.0,) * len(NAMES)
    deviations: tuple[float, ...] = tuple(_UNKNOWN.tolist())


class SelfCalibration:
    is_retroactive = True  # what was mapped before a change moves to where it should have been

    def __init__(self, rig: StereoRig) -> None:
        self.centre: Centre = (float(rig.cx), float(rig.cy), 2 / math.hypot(rig.width, rig.height))
        self.values = np.zeros(len(NAMES))
        self.rows = np.zeros((len(NAMES) + 1, len(NAMES)))  # H and b of the row errors, for the mapper to add to
        self._start = self.values.copy()
        self._start_sigmas = _UNKNOWN
        self._sigmas = _UNKNOWN
        self._information = np.zeros((len(NAMES), len(NAMES)))
        self._sum = np.zeros(len(NAMES))

    @property
    def learned(self) -> Learned:
        """For a later run to start from. A run that has learned nothing gives back what it was given."""
        sigmas = np.sqrt(np.maximum(self._sigmas**2 - _OVERNIGHT**2, _BIAS**2))
        return Learned(tuple(self.values.tolist()), tuple(sigmas.tolist()))

    @property
    def warning(self) -> Event | None:
        """About what the two eyes disagree by. The obstacle check and place finding do not correct for it."""
        offset, _, radial_gap, roll, zoom, _, row_offset = self.values.tolist()
        middle = math.hypot(offset, row_offset)
        corner = middle + math.hypot(radial_gap + zoom, roll)
        return event("bent_camera", middle=middle, corner=corner) if middle > _BENT[0] or corner > _BENT[1] else None

    def start_from(self, learned: Learned) -> None:
        """Before the first frame."""
        self.values[:] = self._start = np.array(learned.values)
        self._start_sigmas = self._sigmas = np.minimum(np.hypot(learned.deviations, _OVERNIGHT), _UNKNOWN)

    def note_window(self, information: Floats, pull: Floats) -> None:
        """The normal equations of what `values` leaves unexplained in a window of keyframes."""
        part = slice(IN_WINDOW)
        self._information[part, part] += information / _WINDOW_OVERCOUNT
        self._sum[part] += (pull + information @ self.values[part]) / _WINDOW_OVERCOUNT

    def update(self, keyframes: int) -> Floats:
        """Gives the change of `values`."""
        information = self.rows[:-1]
        kept = _MEMORY**keyframes
        self._information = kept * self._information + information / _ROW_OVERCOUNT
        self._sum = kept * self._sum + (self.rows[-1] + information @ self.values) / _ROW_OVERCOUNT
        self.rows.fill(0)
        # (H^-1 + bias²)^-1, in a form that bears an H with no inverse.
        damping = np.linalg.inv(np.eye(len(NAMES)) + self._information * _BIAS**2)
        prior = _SHARED.T @ np.diag(self._start_sigmas**-2) @ _SHARED
        covariance = np.linalg.inv(damping @ self._information + prior)
        values = covariance @ (damping @ self._sum + prior @ self._start)
        if not np.isfinite(values).all():
            return 0 * self.values
        change = values.clip(-_LARGEST, _LARGEST) - self.values
        self._sigmas = np.sqrt(covariance.diagonal().clip(0))
        self.values += change
        return np.asarray(change)


class OffsetCalibration(SelfCalibration):
    """For a camera with no wheels under it. Nothing then checks the scale, so the lens's terms would pull it astray.

    It learns the offset alone, which stays at zero until the evidence is clear: for a sound camera any estimate only
    adds error.
    """

    is_retroactive = False

    def update(self, keyframes: int) -> Floats:
        change = 0 * self.values
        if (information := float(self._information[OFFSET, OFFSET])) > 0:
            mean = float(self._sum[OFFSET]) / information
            threshold = _SIGNIFICANT * math.sqrt(_ALONE / information + _BIAS[OFFSET] ** 2)
            offset = mean * (1 - (threshold / mean) ** 4) if abs(mean) > threshold else 0.0
            change[OFFSET] = offset - self.values[OFFSET]
        self._information *= _MEMORY**keyframes
        self._sum *= _MEMORY**keyframes
        self.rows.fill(0)
        self.values += change
        return change


@inlined
def bulge(centre: Centre, u: float, v: float) -> tuple[float, float]:
    """r2 (x, y)."""
    x = (u - centre[0]) * centre[2]
    y = (v - centre[1]) * centre[2]
    return (x * x + y * y) * x, (x * x + y * y) * y


@inlined
def distorted(centre: Centre, radial: float, u: float, v: float) -> tuple[float, float]:
    """Where a lens with this error shows a pixel. The opposite `radial` undoes it, to first order."""
    bent_u, bent_v = bulge(centre, u, v)
    return u + radial * bent_u, v + radial * bent_v


@inlined
def disparity_terms(centre: Centre, u: float, v: float, disparity: float) -> Five:
    """The derivative of a measured disparity by the first five values."""
    left = bulge(centre, u, v)[0]
    right = bulge(centre, u - disparity, v)[0]
    return 1.0, left - right, -right, (v - centre[1]) * centre[2], (centre[0] + disparity - u) * centre[2]


@inlined
def row_terms(centre: Centre, u: float, v: float, disparity: float) -> tuple[float, ...]:
    """The derivative of the right row less the left, by all values."""
    left = bulge(centre, u, v)[1]
    right = bulge(centre, u - disparity, v)[1]
    return 0.0, right - left, right, (u - disparity - centre[0]) * centre[2], (v - centre[1]) * centre[2], 0.0, 1.0


@inlined
def combined(terms: tuple[float, ...], values: Floats) -> float:
    total = 0.0
    for index in range(len(terms)):
        total += terms[index] * values[index]
    return total


@inlined
def note_row(rows: Floats, terms: tuple[float, ...], remainder: float, variance: float) -> None:
    weight = 1 / (variance + 0.03**2 + remainder * remainder / 4)  # Cauchy
    for i in range(len(terms)):
        rows[-1, i] += weight * terms[i] * remainder
        for j in range(len(terms)):
            rows[i, j] += weight * terms[i] * terms[j]
