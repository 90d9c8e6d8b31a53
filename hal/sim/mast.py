"""Why a camera is not quite where its mount says: the mast rocks, and the mount was only measured."""

import math
from collections import deque

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import rigid, rotation

# Each has an entry for roll, pitch and yaw.
_FREQUENCIES = (5.5, 4.0, 9.0)  # Hz
_SHARES = (0.7, 1.0, 0.15)  # of the rocking
_DAMPING = 0.1
_CRUISE = 0.45  # m/s, at which the floor's bumps give the stated rocking
_LEAN = 1.5  # times the rocking, for each m/s²
_WHEEL_ARM = 0.12  # metres: turning on the spot rolls the wheels over bumps too
_HISTORY = 400  # steps
# Deviations that give the median errors of `bench calibration` with an ideal camera.
_PLACE_ERROR = (0.15e-3, 0.27e-3, 0.65e-3)
_ANGLE_ERROR_DEG = (0.003, 0.009, 0.0075)


class Mast:
    """A damped spring about each axis of the base, shaken by the floor and bent by acceleration.

    a'' + 2 z w a' + w² (a - lean) = noise, whose power grows with the wheels' speed. It is still at rest.
    """

    def __init__(self, rocking_deg: float, seed: int) -> None:
        """`rocking_deg` is the deviation of the pitch at cruising speed."""
        self._rocking, self._random = math.radians(rocking_deg), np.random.default_rng([seed, 12])
        self._angles, self._rates, self._speed = [0.0] * 3, [0.0] * 3, 0.0
        self._history: deque[tuple[float, ...]] = deque([(0.0, 0.0, 0.0, 0.0)], maxlen=_HISTORY)

    def step(self, t: float, speed: float, turn_rate: float) -> None:
        """Go on to time `t`, at which the base has these speeds. Steps of up to 10 ms are stable."""
        if (dt := min(t - self._history[-1][0], 0.01)) <= 0:
            return
        leans = (speed * turn_rate, (self._speed - speed) / dt, 0.0)
        roughness, self._speed = max(abs(speed), _WHEEL_ARM * abs(turn_rate)) / _CRUISE, speed
        for axis, kick in enumerate(self._random.standard_normal(3).tolist()):
            w, size = math.tau * _FREQUENCIES[axis], self._rocking * _SHARES[axis]
            rest = _LEAN * size * min(max(leans[axis], -5.0), 5.0)
            self._rates[axis] += dt * (w * w * (rest - self._angles[axis]) - 2 * _DAMPING * w * self._rates[axis])
            self._rates[axis] += kick * size * math.sqrt(4 * _DAMPING * w**3 * roughness * dt)
            self._angles[axis] += dt * self._rates[axis]
        self._history.append((t, *self._angles))

    def tilt_at(self, t: float) -> Floats:
        """At a recent time, the turn about the base's origin: the camera is at `tilt @ T_base_camera`."""
        later = earlier = self._history[-1]
        for earlier in reversed(self._history):
            if earlier[0] <= t:
                break
            later = earlier
        share = (t - earlier[0]) / (later[0] - earlier[0]) if later[0] > earlier[0] else 0.0
        angles = [a + share * (b - a) for a, b in zip(earlier[1:], later[1:], strict=True)]
        return rigid(rotation(angles), 0.0)


def true_mount(T_base_camera: Floats, error: float, seed: int) -> Floats:
    """Where a camera really is that was calibrated to be here. An `error` of 1 is what `calibrate mount` leaves."""
    place, angles = error * np.random.default_rng([seed, 13]).normal(0, [_PLACE_ERROR, _ANGLE_ERROR_DEG])
    turn = rotation(np.radians(angles))
    return rigid(turn @ T_base_camera[:3, :3], T_base_camera[:3, 3] + place)
