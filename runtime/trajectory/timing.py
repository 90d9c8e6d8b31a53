"""Time curves and turns on the spot within the robot's limits."""

import math
from collections.abc import Sequence

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.limits import Limits
from runtime.errors import InputError
from runtime.trajectory.legs import Curve, Spin
from runtime.trajectory.rows import MAX_DURATION, SAMPLE_PERIOD
from runtime.trajectory.scatter import cross, distances_along

# Shares of the limits that a plan may use; feedback has the rest.
_SPEED_SHARE = 0.9
_TURN_RATE_SHARE = 0.5
_ACCELERATION_SHARE = 0.35


def time_legs(legs: Sequence[Spin | Curve], limits: Limits) -> Floats:
    """Samples (t, x, y, yaw, v, omega) from rest to rest, with yaw unwrapped."""
    pieces: list[Floats] = [np.zeros((1, 6))]
    for leg in legs:
        piece = _time_spin(leg, limits) if isinstance(leg, Spin) else _time_drive(leg, limits)
        end = pieces[-1][-1]
        piece[:, 0] += end[0]
        piece[:, 3] += math.tau * round((end[3] - piece[0, 3]) / math.tau)
        pieces.append(piece[1:])
        _check_duration(piece[-1, 0])
    return np.concatenate(pieces)


def _check_duration(seconds: float) -> None:
    if seconds > MAX_DURATION:
        raise InputError(f"the route takes over {MAX_DURATION / 3600:g} hours: split it, or raise the speed")


def _time_spin(spin: Spin, limits: Limits) -> Floats:
    angle = np.linspace(0, abs(spin.turn), 101)
    t, turned, rate = _rest_to_rest(
        angle,
        np.full_like(angle, _TURN_RATE_SHARE * limits.max_turn_rate),
        np.full_like(angle, _ACCELERATION_SHARE * limits.max_turn_acceleration),
    )
    side = math.copysign(1, spin.turn)
    still = np.zeros_like(t)
    yaw = spin.start_yaw + side * turned
    return np.column_stack([t, still + spin.xy[0], still + spin.xy[1], yaw, still, side * rate])


def _time_drive(drive: Curve, limits: Limits) -> Floats:
    curve = drive.shape
    parameter = np.linspace(0, drive.end, max(50, int(drive.end / drive.step)))
    first = curve(parameter, 1)
    second = curve(parameter, 2)
    curvature = cross(first, second) / np.hypot(*first.T) ** 3
    distance = distances_along(curve(parameter))

    # d(omega)/dt = curvature * a + curvature' * v^2; each term gets half of the allowance.
    turn_acceleration = _ACCELERATION_SHARE * limits.max_turn_acceleration / 2
    bend = np.abs(curvature) + 1e-9
    twist = np.abs(np.gradient(curvature, distance)) + 1e-9
    ceiling = np.minimum(_TURN_RATE_SHARE * limits.max_turn_rate / bend, np.sqrt(turn_acceleration / twist))
    t, driven, speed = _rest_to_rest(
        distance,
        np.minimum(ceiling, min(limits.cruise_speed, _SPEED_SHARE * limits.max_speed)),
        np.minimum(_ACCELERATION_SHARE * limits.max_acceleration, turn_acceleration / bend),
    )
    at = np.interp(driven, distance, parameter)
    facing = drive.gear * curve(at, 1)
    yaw = np.unwrap(np.arctan2(facing[:, 1], facing[:, 0]))
    omega = speed * np.interp(driven, distance, curvature)
    return np.column_stack([t, curve(at), yaw, drive.gear * speed, omega])


def _rest_to_rest(distance: Floats, ceiling: Floats, acceleration: Floats) -> tuple[Floats, Floats, Floats]:
    """The fastest profile under both bounds, as evenly spaced (t, distance, speed)."""
    steps = np.diff(distance)
    allowance = np.append(0, np.cumsum(2 * np.minimum(acceleration[:-1], acceleration[1:]) * steps))
    squared = ceiling**2
    squared[[0, -1]] = 0
    # v^2 may change by no more than the allowance between two points, forward and backward.
    squared = np.minimum.accumulate(squared - allowance) + allowance
    squared = np.minimum.accumulate((squared + allowance)[::-1])[::-1] - allowance
    speed = np.sqrt(np.maximum(squared, 0))
    speed[[0, -1]] = 0
    times = np.append(0, np.cumsum(2 * steps / (speed[:-1] + speed[1:])))
    _check_duration(times[-1])

    t = np.linspace(0, times[-1], max(3, math.ceil(times[-1] / SAMPLE_PERIOD) + 1))
    before = np.clip(np.searchsorted(times, t, side="right") - 1, 0, len(steps) - 1)
    speed_now = np.interp(t, times, speed)
    return t, distance[before] + (speed[before] + speed_now) / 2 * (t - times[before]), speed_now
