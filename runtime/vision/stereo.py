"""Disparity and surface slant of single points, from a rectified pair."""

import math

from runtime.core.arrays import Floats, Image, Ints, lean_kernel
from runtime.core.lanes import LANES
from runtime.vision.algebra import Lens, smaller_eigenvalue
from runtime.vision.patches import (
    MARGIN,
    SCORES,
    UNWARPED,
    align,
    at_level,
    correlate_along_row,
    cut_patch,
    fit_slant,
    fits,
    is_match,
    plane_of,
)

_NO_MATCH = (math.nan, math.nan, 0.0, 0.0, 0.0, 0.0)
_NEAREST = 0.3  # metres of depth that the search reaches
_MAX_ROW_ERROR = 1.0  # pixels of the pyramid's level
_MAX_DISPARITY_GRADIENT = 0.6  # pixels a pixel; a steeper surface looks too unlike in the two images
_UNIQUENESS = 0.6  # of the runner-up's mismatch, which the best must stay under
_NOISE_GRADIENT = 0.03  # mean squared gradient that smoothed noise of unit variance has

Pair = tuple[Image, Image, Ints]  # the pixels of both pyramids, and their layout


@lean_kernel
def search_disparity(pair: Pair, lens: Lens, u: float, v: float, patch: Floats) -> float:
    """The best whole disparity at half size, or NaN if another fits nearly as well."""
    left, right, layout = pair
    plane = plane_of(layout, 1)
    cut_patch(left, plane, u / 2, v / 2, UNWARPED, patch)
    best = -1.0
    runner_up = -1.0
    best_shift = 0
    previous = -1.0
    is_rising = True
    reach = -1
    widest = int(min(lens[0] * lens[4] / _NEAREST / 2, plane[1] / 5))
    for shift in range(widest + 2):
        inside = shift <= widest and fits(plane, u / 2 - shift, v / 2)
        if inside and shift > reach:
            reach = min(shift + LANES - 1, int(u / 2) - MARGIN + 1)
            correlate_along_row(right, plane, u / 2 - reach, v / 2, patch)
        score = float(patch[SCORES + reach - shift]) if inside else -1.0
        if is_rising and score < previous:
            runner_up = max(runner_up, min(best, previous))
            if previous > best:
                best = previous
                best_shift = shift - 1
        is_rising = score >= previous
        previous = score
    # Whole shifts miss a peak by up to half a pixel, which the small constant allows for.
    is_unique = 1.02 - best < _UNIQUENESS * (1.02 - runner_up)
    return 2.0 * best_shift if best > 0.6 and is_unique else math.nan


@lean_kernel
def finest_level(pair: Pair, u: float, v: float, noise: float, patch: Floats) -> int:
    """Full size, unless the patch has too little detail there to stand out from the noise."""
    sharpness = cut_patch(pair[0], plane_of(pair[2], 0), u, v, UNWARPED, patch)
    return 0 if smaller_eigenvalue(sharpness) > 0.3 + 2.5 * _NOISE_GRADIENT * noise * noise else 1


@lean_kernel
def refine_disparity(
    pair: Pair,
    lens: Lens,
    level: int,
    pixel: tuple[float, float],
    guess: tuple[float, float, float, float],
    slant_sigma: float,
    rounds: int,
    noise: float,
    patch: Floats,
) -> tuple[float, float, float, float, float, float]:
    """From a guess (disparity, slant, row error), give (disparity, its variance, slant, the row error beyond the
    guess, its variance). NaN if there is no match.

    The slant is the gradient of inverse depth over normalised image coordinates, in 1/m.
    """
    left, right, layout = pair
    plane = plane_of(layout, level)
    size = 1 << level
    fx, fy, _, _, baseline = lens
    u, v = at_level(pixel, level)
    u_right = u - guess[0] / size
    v_right = v + guess[3] / size
    slant_u, slant_v = guess[1:3]
    covariance = (math.nan, math.nan, math.nan)
    matched = False
    for _ in range(rounds):
        squeeze = baseline * slant_u
        shear = baseline * slant_v * fx / fy
        if max(abs(squeeze), abs(shear)) > _MAX_DISPARITY_GRADIENT:
            return _NO_MATCH
        warp = (1 / (1 - squeeze), shear / (1 - squeeze), 0.0, 1.0)
        sharpness = cut_patch(left, plane, u, v, warp, patch)
        place = align(right, plane, u_right, v_right, patch, sharpness, 0.02)
        if place[2] < 0.5:
            return _NO_MATCH
        u_right, v_right, change_u, change_v, covariance = fit_slant(
            right,
            plane,
            place,
            patch,
            sharpness,
            (-fx * baseline, 0.0),
            (warp[0] / fx, warp[1] / fx, 0.0, 1 / fy),
            (guess[1] - slant_u, guess[2] - slant_v),
            slant_sigma,
        )
        slant_u += change_u
        slant_v += change_v
        matched = is_match(patch, place[2], place[3], noise / size)
        if baseline * (abs(change_u) + abs(change_v)) < 0.02:
            break
    disparity = (u - u_right) * size
    row_error = (v_right - v) * size - guess[3]
    if not matched or abs(row_error) > _MAX_ROW_ERROR * size or abs(disparity - guess[0]) > 3.0:
        return _NO_MATCH
    return disparity, covariance[0] * size * size, slant_u, slant_v, row_error, covariance[2] * size * size
