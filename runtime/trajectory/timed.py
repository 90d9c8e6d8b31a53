"""Timed routes are followed as given, so here they are only resampled and checked."""

import math

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from runtime.core.arrays import Floats
from runtime.core.geometry import wrap_angle
from runtime.core.limits import Limits
from runtime.trajectory.rows import MAX_DURATION, SAMPLE_PERIOD, RouteRows

MAX_START_OFFSET = 0.3  # m from the robot to the first point
_MAX_START_TURN = math.radians(30)
_SMOOTHING_SAMPLES = 15  # rates come from a local fit, so that rounded digits do not read as jolts
_ACCELERATION_SAMPLES = 25
_TOLERANCE = 1.05  # times a limit, which still passes
_STANDING_SPEED = 0.02  # m/s, under which motion gives no heading


def resample_timed(rows: RouteRows, times: Floats) -> Floats:
    """Samples (t, x, y, yaw, v, omega), with t from 0 and yaw unwrapped."""
    times -= times[0]
    distinct = _distinct_rows(rows, times)
    t = np.linspace(0, times[-1], max(_SMOOTHING_SAMPLES, math.ceil(times[-1] / SAMPLE_PERIOD) + 1))
    xy = _interpolate(times[distinct], rows.xy[distinct], t)
    velocity = _rate(xy, t)
    if np.isnan(rows.yaw).any():
        yaw = _heading_of_motion(velocity, t)
    else:
        yaw = _interpolate(times[distinct], np.unwrap(rows.yaw[distinct]), t)
        yaw += wrap_angle(yaw[0]) - yaw[0]

    if math.hypot(*xy[0]) > MAX_START_OFFSET or abs(yaw[0]) > _MAX_START_TURN:
        raise rows.error(
            0,
            f"the route starts at ({xy[0, 0]:.2f}, {xy[0, 1]:.2f}) heading {math.degrees(yaw[0]):.0f} deg, "
            "but the robot is at (0, 0) heading 0: start it there, or load it as relative (--relative)",
        )
    v = velocity[:, 0] * np.cos(yaw) + velocity[:, 1] * np.sin(yaw)
    return np.column_stack([t, xy, yaw, v, _rate(yaw, t)])


def first_violation(samples: Floats, limits: Limits) -> tuple[float, str] | None:
    """The time and the reason of the first thing that the robot cannot do."""
    t, _, _, yaw, v, omega = samples.T
    velocity = _rate(samples[:, 1:3], t) if len(t) >= _SMOOTHING_SAMPLES else np.zeros((len(t), 2))
    sideways = velocity[:, 1] * np.cos(yaw) - velocity[:, 0] * np.sin(yaw)
    ahead = np.minimum(np.arange(len(t)) + _ACCELERATION_SAMPLES, len(t) - 1)
    span = _ACCELERATION_SAMPLES * SAMPLE_PERIOD
    for name, unit, values, limit in (
        ("speed", "m/s", v, limits.max_speed),
        ("turn rate", "rad/s", omega, limits.max_turn_rate),
        ("acceleration", "m/s²", (v[ahead] - v) / span, limits.max_acceleration),
        ("turn acceleration", "rad/s²", (omega[ahead] - omega) / span, limits.max_turn_acceleration),
    ):
        over = np.abs(values) > _TOLERANCE * limit
        if over.any():
            hint = " (is yaw in degrees? then name it yaw_deg)" if name == "turn rate" else ""
            return float(t[over.argmax()]), (
                f"{name} reaches {np.abs(values).max():.2f} {unit}, over the limit of {limit:g}{hint}: "
                "allow more time, or leave out t or give --within to have the route timed for you"
            )
    skids = np.abs(sideways) > 0.05 + 0.25 * np.abs(v)
    if skids.any():
        return float(t[skids.argmax()]), (
            f"the robot would slide sideways at {np.abs(sideways).max():.2f} m/s: "
            "make yaw point along the path, or leave it out"
        )
    return None


def _distinct_rows(rows: RouteRows, times: Floats) -> list[int]:
    steps = np.diff(times)
    repeated = (steps == 0) & (np.diff(rows.xy, axis=0) == 0).all(axis=1) & ~(np.abs(np.diff(rows.yaw)) > 0)
    backward = (steps <= 0) & ~repeated
    if backward.any():
        raise rows.error(int(backward.argmax()) + 1, "t does not increase: put the rows in order of time")
    if times[-1] == 0:
        raise rows.error(0, "a timed route needs two rows or more: add the end")
    if times[-1] > MAX_DURATION:
        raise rows.error(
            int(np.argmax(times > MAX_DURATION)),
            f"the route lasts over {MAX_DURATION / 3600:g} hours: split it, or name the unit, as in 't (ms)'",
        )
    return [0, *(np.flatnonzero(~repeated) + 1).tolist()]


def _interpolate(times: Floats, values: Floats, t: Floats) -> Floats:
    if len(times) == 2:
        times = np.array([0, times[1] / 2, times[1]])
        values = np.array([values[0], values.mean(axis=0), values[1]])
    # Unlike a cubic spline, this stays still where the rows do.
    return np.asarray(scipy.interpolate.Akima1DInterpolator(times, values, method="makima")(t))


def _rate(values: Floats, t: Floats) -> Floats:
    """A Savitzky-Golay derivative: the slope of a parabola fitted around each sample, or to the first or last ones.

    The loop checks routes with it, and SciPy's would bring 45 MB of imports into that process.
    """
    half = _SMOOTHING_SAMPLES // 2
    offsets = np.arange(_SMOOTHING_SAMPLES) - half
    _, slope, bend = np.linalg.pinv(np.vander(offsets, 3, increasing=True))
    weights = (slope + 2 * np.outer(offsets, bend)) / (t[1] - t[0])  # a row for each place in the window
    middle = sliding_window_view(values, _SMOOTHING_SAMPLES, axis=0) @ weights[half]
    first = weights[:half] @ values[:_SMOOTHING_SAMPLES]
    last = weights[-half:] @ values[-_SMOOTHING_SAMPLES:]
    return np.concatenate([first, middle, last])


def _heading_of_motion(velocity: Floats, t: Floats) -> Floats:
    """The direction of travel; where that flips, the robot reverses instead of turning round."""
    moving = np.hypot(*velocity.T) > _STANDING_SPEED
    if not moving.any():
        return np.zeros_like(t)
    course = np.arctan2(velocity[moving, 1], velocity[moving, 0])
    return np.asarray(np.interp(t, t[moving], np.unwrap(np.append(0, course), period=math.pi)[1:]))
