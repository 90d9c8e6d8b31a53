"""The mount, the wheels and the time offset, from how the camera and the wheels say the robot moved.

Over any stretch, the camera's summed twist, carried into the base frame, must be the wheels':

    Ad(T_base_camera) * twist_camera = (distance, 0, 0, 0, 0, turn)

The zeros do not depend on the wheels, so slip cannot bend the mount's angles or its x (after Censi et al. 2013).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from calib.drive import Drive
from calib.tilt import fit_tilt
from runtime.core.arrays import Bools, Floats
from runtime.core.geometry import adjoint, camera_mount
from runtime.errors import Refused

NAMES = ("x", "y", "roll", "pitch", "yaw", "left_scale", "right_scale", "track_width", "time_offset")

_TILT = slice(2, 4)
_AGREEING = 4.0  # deviations
_STRETCH = 0.6  # seconds
_LONGEST_STEP = 0.25
_MAX_OFFSET = 0.3
_BLOCK = 6  # neighbouring stretches share errors, so they are resampled together
_MIN_STRETCHES = 12
_MIN_DISTANCE, _MIN_TURN = 1.0, math.radians(90)
_TURN_RADIUS = 0.3  # metres that count as much as a radian
_LEAST_NOISE = 2e-5
_ROBUST_SCALE = 3.0
_MAX_MISFIT = 0.2
_AGAIN = "record again with trajservo calibrate record"


@dataclass(frozen=True, eq=False)
class MotionFit:
    values: dict[str, float]
    deviations: dict[str, float]
    t: Floats  # of the stretches
    residuals: Floats  # (n, 6) camera minus wheels, in the base frame


class _Stretches:
    def __init__(self, drive: Drive) -> None:
        self._wheels, t, edges = drive.wheels, drive.t, []
        is_usable = (np.diff(t) > 0) & (np.diff(t) < _LONGEST_STEP) & (np.diff(drive.maps) == 0)
        is_usable &= (t[:-1] > drive.wheels[0, 0]) & (t[1:] < drive.wheels[-1, 0])
        start = 0
        for index, usable in enumerate(is_usable.tolist(), 1):
            if usable and t[index] - t[start] >= _STRETCH - 0.01:
                edges.append((start, index))
            if not usable or t[index] - t[start] >= _STRETCH - 0.01:
                start = index
        indices, total = np.array(edges, int).reshape(-1, 2), np.cumsum(_twists(drive.poses), axis=0)
        times, twists = t[indices], total[indices[:, 1]] - total[indices[:, 0]]
        is_moving = np.abs(self._rolled(times)).max(axis=1, initial=0) > 0.005
        self.times, self.twists = times[is_moving], twists[is_moving]

    def _rolled(self, times: Floats) -> Floats:
        t, *sides = self._wheels.T
        return np.column_stack([np.diff(np.interp(times, t, side), axis=1) for side in sides])

    def wheel_motion(self, left_scale: float, right_scale: float, track_width: float, offset: float) -> Floats:
        """(n, 2) distance and turn."""
        left, right = (self._rolled(self.times + offset) * [left_scale, right_scale]).T
        return np.column_stack([(left + right) / 2, (right - left) / track_width])

    def residuals(self, values: Floats) -> Floats:
        x, y, roll, pitch, yaw, *wheels = values.tolist()
        residuals: Floats = self.twists @ adjoint(camera_mount(x, y, 0.0, roll, pitch, yaw)).T
        residuals[:, [0, 5]] -= self.wheel_motion(*wheels)
        # A mast that rolls carries the camera sideways, by its height, which is not known yet.
        aside, rolling = residuals[:, 1], residuals[:, 3]
        aside -= rolling * (aside @ rolling) / (rolling @ rolling + _LEAST_NOISE**2)
        return residuals


def _twists(poses: Floats) -> Floats:
    """The logarithm of each step between poses, after a first row of zeros."""
    steps = np.linalg.inv(poses[:-1]) @ poses[1:]
    turn, shift = Rotation.from_matrix(steps[:, :3, :3]).as_rotvec(), steps[:, :3, 3]
    shift = shift - np.cross(turn, shift) / 2 + np.cross(turn, np.cross(turn, shift)) / 12
    return np.vstack([np.zeros(6), np.column_stack([shift, turn])])


def fit_motion(drive: Drive) -> MotionFit:
    if min(len(drive.t), len(drive.wheels)) < _MIN_STRETCHES:
        raise Refused(f"only {len(drive.t)} frames were tracked: add light and texture, and {_AGAIN}")
    stretches = _Stretches(drive)
    _check_motion(stretches.wheel_motion(1, 1, drive.track_width, 0))
    values, is_free = _first_guess(stretches, drive.track_width), np.ones(len(NAMES), bool)
    for _ in range(3):
        values, deviations = _refine(stretches, values, is_free)
    tilt, doubts = fit_tilt(drive, *values[_TILT])
    # A change of slope misleads the long spans, and the short stretches hardly at all.
    is_free[_TILT] = ~(np.maximum(doubts, np.abs(tilt - values[_TILT])) < _AGREEING * deviations[_TILT])
    values[_TILT] = np.where(is_free[_TILT], values[_TILT], tilt)
    values, deviations = _refine(stretches, values, is_free)
    deviations[_TILT] = np.where(is_free[_TILT], deviations[_TILT], doubts)
    residuals = stretches.residuals(values)
    if np.median(np.abs(residuals).sum(axis=1) / np.abs(stretches.twists).sum(axis=1)) > _MAX_MISFIT:
        raise Refused(f"the camera and the wheels do not tell the same drive: check their clocks, and {_AGAIN}")
    named = (dict(zip(NAMES, column.tolist(), strict=True)) for column in (values, deviations))
    return MotionFit(next(named), next(named), stretches.times.mean(axis=1), residuals)


def _refine(stretches: _Stretches, start: Floats, is_free: Bools) -> tuple[Floats, Floats]:
    """Gives the values and their deviations, which are zero for those that are held."""
    values, deviations = start.copy(), np.zeros(len(start))
    noise = np.maximum(np.quantile(np.abs(stretches.residuals(values)), 0.8, axis=0) / 1.28, _LEAST_NOISE)

    def misfit(free: Floats) -> Floats:
        values[is_free] = free
        return np.ravel(stretches.residuals(values) / noise)

    fit = least_squares(misfit, start[is_free], loss="soft_l1", f_scale=_ROBUST_SCALE, x_scale="jac")
    values[is_free] = fit.x
    deviations[is_free] = _jackknife(fit.jac, fit.fun / (1 + (fit.fun / _ROBUST_SCALE) ** 2) ** 0.25)
    return values, deviations


def _check_motion(motion: Floats) -> None:
    distance, turn = np.abs(motion).sum(axis=0)
    missing = []
    if turn < _MIN_TURN:
        missing.append(
            f"turning ({math.degrees(turn):.0f} of {math.degrees(_MIN_TURN):.0f} deg), which gives roll and x, y"
        )
    if distance < _MIN_DISTANCE:
        missing.append(f"straight driving ({distance:.1f} of {_MIN_DISTANCE:g} m), which gives yaw and wheel radii")
    if not missing and (len(motion) < _MIN_STRETCHES or np.linalg.cond(motion * [1, _TURN_RADIUS]) > 12):
        missing.append("a mix of straight driving and turning, which tells the camera's yaw from its place")
    if missing:
        raise Refused(f"the drive lacks {' and '.join(missing)}: {_AGAIN}")


def _first_guess(stretches: _Stretches, track_width: float) -> Floats:
    """The camera's twist is linear in distance and turn. The factors are the base's axes in the camera frame."""
    fits = []
    for offset in np.arange(-_MAX_OFFSET, _MAX_OFFSET, 0.02).tolist():
        factors, misfit, *_ = np.linalg.lstsq(stretches.wheel_motion(1, 1, track_width, offset), stretches.twists)
        fits.append((float(misfit.sum()), offset, factors))
    _, offset, (per_metre, per_radian) = min(fits, key=lambda fit: fit[0])
    scale, turn_scale = float(np.linalg.norm(per_metre[:3])), float(np.linalg.norm(per_radian[3:]))
    if not (0.5 < scale < 2 and 0.5 < turn_scale < 2):
        raise Refused(
            f"the camera saw {scale:.0%} of the wheels' distance and {turn_scale:.0%} of their turn: "
            "check base.wheel_radius, counts_per_turn and track_width, and the stereo baseline"
        )
    R = Rotation.align_vectors([[0, 0, 1], [1, 0, 0]], [per_radian[3:], per_metre[:3]], [np.inf, 1])[0].as_matrix()
    sweep = R @ per_radian[:3] / turn_scale
    yaw, pitch, roll = Rotation.from_matrix(R @ camera_mount()[:3, :3].T).as_euler("ZYX")
    return np.array([sweep[1], -sweep[0], roll, pitch, yaw, scale, scale, track_width * scale / turn_scale, offset])


def _jackknife(jacobian: Floats, residuals: Floats) -> Floats:
    """Deviations from leaving out one block at a time, which needs no model of the noise."""
    information = jacobian.T @ jacobian
    blocks = np.array_split(np.arange(len(residuals)), max(len(residuals) // 6 // _BLOCK, 6))
    shifts = [
        np.linalg.lstsq(information - jacobian[rows].T @ jacobian[rows], jacobian[rows].T @ residuals[rows])[0]
        for rows in blocks
    ]
    return np.asarray(np.sqrt(np.var(shifts, axis=0) * (len(blocks) - 1)))
