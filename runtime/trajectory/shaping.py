"""From rows to samples: as timed, through sparse waypoints, or fitted to a dense path."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.limits import Limits
from runtime.errors import InputError
from runtime.trajectory.curves import curve_through
from runtime.trajectory.dense import fit_path
from runtime.trajectory.headings import relative_to_first, vetted_headings
from runtime.trajectory.legs import Drive, Spin, jitter_rows, split_into_legs
from runtime.trajectory.rows import SAMPLE_PERIOD, RouteRows
from runtime.trajectory.scatter import CLEAN, is_dense, measure_scatter
from runtime.trajectory.timed import MAX_START_OFFSET, first_violation, resample_timed
from runtime.trajectory.timing import time_legs

WITHIN_RANGE = (0.01, 100.0)
# How many times as long as the fitted curve it may take to hit every point.
_EXACT_DELAY = 1.6
_ROUNDED_DELAY = 1.25
_GRID_DELAY = 1.05
_EXACT = 1e-4  # m of noise


class Origin(NamedTuple):
    """What a trajectory was made from."""

    kind: Literal["timed route", "waypoints", "dense path", "named route"]
    rows: RouteRows  # in the robot's frame
    tolerance: float | None = None
    fitted: Floats | None = None  # samples for a moving robot, where hitting every point might slow it


def shape_route(rows: RouteRows, limits: Limits, relative: bool, within: float | None) -> tuple[Floats, Origin]:
    """Samples (t, x, y, yaw, v, omega), with yaw unwrapped."""
    if within is not None and not WITHIN_RANGE[0] <= within <= WITHIN_RANGE[1]:
        raise InputError("within must be from {:g} to {:g} metres: try 0.1".format(*WITHIN_RANGE))
    if rows.t is not None:
        try:
            return _as_timed(relative_to_first(rows) if relative else rows, rows.t, limits)
        except InputError:
            is_placed = relative or math.hypot(*rows.xy[0]) <= MAX_START_OFFSET
            if not (is_placed and (np.diff(rows.t) >= 0).all() and (rows.is_recording or within)):
                raise
        rows = replace(rows, t=None).noting("the robot cannot keep to the times, so they are set aside")

    # Headings in a few rows only were put there by hand, and each is meant.
    if is_dense(rows.xy) and not 0 < np.mean(~np.isnan(rows.yaw[:-1])) < 0.5:
        rows = vetted_headings(rows)
        return _fitted(relative_to_first(rows) if relative else rows, limits, within)
    rows = relative_to_first(rows) if relative else rows
    if (is_jitter := jitter_rows(rows.xy, rows.yaw)).any():
        rows = rows.noting(f"{is_jitter.sum()} point(s) are taken as jitter, first row {rows.numbers[is_jitter][0]}")
        rows = replace(rows, numbers=rows.numbers[~is_jitter], xy=rows.xy[~is_jitter], yaw=rows.yaw[~is_jitter])
    if not (legs := split_into_legs(rows)):
        raise _never_leaves(rows)
    return _through(legs, limits, within), Origin("waypoints", rows, within)


def _as_timed(rows: RouteRows, times: Floats, limits: Limits) -> tuple[Floats, Origin]:
    samples = resample_timed(rows, times)
    if violation := first_violation(samples, limits):
        index = int(np.searchsorted(times - times[0], violation[0], side="right"))
        raise rows.error(min(index, len(times) - 1), violation[1])
    return samples, Origin("timed route", rows)


def _through(legs: list[Spin | Drive], limits: Limits, within: float | None) -> Floats:
    return time_legs([curve_through(leg, within) if isinstance(leg, Drive) else leg for leg in legs], limits)


def _fitted(rows: RouteRows, limits: Limits, within: float | None) -> tuple[Floats, Origin]:
    exact_legs = split_into_legs(rows)
    scatter = measure_scatter(rows.xy)
    scatter = scatter._replace(tolerance=within or scatter.tolerance)
    origin = Origin("dense path", rows, scatter.tolerance)
    legs = fit_path(rows, scatter)
    if not legs:
        if math.dist(rows.xy[0], rows.xy[-1]) < 0.02 + 4 * scatter.noise:
            raise _never_leaves(rows)
        standing = np.outer([0, SAMPLE_PERIOD], [1, 0, 0, 0, 0, 0])
        return standing, origin._replace(rows=rows.noting("the robot is already at the path's end"))
    fitted = time_legs(legs, limits)
    if np.abs(np.diff(fitted[:, 3]) / np.diff(fitted[:, 0])).max() > limits.max_turn_rate:  # a scribble kinked it
        return _through(exact_legs, limits, within), origin

    # Points that already lie on a smooth curve are hit exactly, as stored routes always were.
    if len(exact_legs) == len(legs) and scatter.noise < CLEAN:
        delay = _GRID_DELAY if scatter.is_grid else _EXACT_DELAY if scatter.noise < _EXACT else _ROUNDED_DELAY
        with suppress(InputError):
            exact = _through(exact_legs, limits, within)
            if exact[-1, 0] <= delay * fitted[-1, 0]:
                return exact, origin._replace(fitted=fitted)
    return fitted, origin


def _never_leaves(rows: RouteRows) -> InputError:
    return InputError(f"{rows.source} never leaves the start: add a waypoint away from (0, 0)")
