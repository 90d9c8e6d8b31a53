"""Landmarks pull a virtual inertia through torsion springs (the report's eq. 3.10 to 3.16 and 4.10 to 4.17).

Everything is in the optical frame of the head at rest, and the angles are (right, down).
"""

import math

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import rotation

_LIMIT = math.pi / 2


def distance_weight(distances: Floats) -> Floats:
    return np.asarray(np.interp(distances, [0, 1, 20, 40], [0, 1, 1, 0.1]))


def limit_weight(angles: Floats) -> Floats:
    return np.asarray(np.maximum(1 - (angles / _LIMIT) ** 6, 0))


def age_weight(ages: Floats, ramp_time: float) -> Floats:
    return np.asarray(np.minimum(ages / ramp_time, 1))


def head_rotation(right: float, down: float, is_pan_outside: bool) -> Floats:
    pan = rotation((0, right, 0))
    tilt = rotation((-down, 0, 0))
    return np.asarray(pan @ tilt if is_pan_outside else tilt @ pan)


def bearings(points: Floats, R_rest_head: Floats) -> Floats:
    """(n, 2) from the optical axis of the turned camera."""
    seen = points @ R_rest_head
    return np.asarray(np.arctan2(seen[:, :2], seen[:, 2:]))


class SpringHead:
    """Critically damped once `enough` points pull in full, and slower with fewer, so it never overshoots. The
    report divides by the most points there can be, which leaves the head slow just when landmarks get scarce.

    The stiffness is what lets a quarter turn peak at `max_speed`. The springs act on the virtual head, not on the
    measured one, so the servos' delay cannot make it ring, and needs no extra damping.
    """

    def __init__(self, max_speed: float, enough: float, is_pan_outside: bool = True) -> None:
        self._rate = max_speed * math.e / _LIMIT
        self._enough = enough
        self._is_pan_outside = is_pan_outside
        self.angles: Floats = np.zeros(2)
        self._speeds = np.zeros(2)

    @property
    def rotation(self) -> Floats:
        return head_rotation(self.angles[0], self.angles[1], self._is_pan_outside)

    def pull(self, points: Floats, weights: Floats, dt: float, centring: float = 0.0) -> None:
        """`weights` are those of age and viewing angle. `centring` is a spring to the rest position."""
        targets = self.angles + bearings(points, self.rotation)
        shares = (weights * distance_weight(np.linalg.norm(points, axis=1)))[:, None] * limit_weight(targets)
        shares /= np.maximum(shares.sum(axis=0), self._enough)
        stiffness = shares.sum(axis=0) + centring
        rest = (shares * targets).sum(axis=0)
        steps = max(math.ceil(dt * self._rate / 0.1), 1)
        for _ in range(steps):
            self._speeds += dt / steps * self._rate * (self._rate * (rest - stiffness * self.angles) - 2 * self._speeds)
            self.angles = self.angles + dt / steps * self._speeds
