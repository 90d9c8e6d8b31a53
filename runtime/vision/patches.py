"""Sub-pixel alignment of a warped 16x16 patch to an image, whatever its brightness and contrast.

Inverse-compositional Lucas-Kanade (Baker and Matthews 2004) with gain and offset projected out.
"""

import math

import numpy as np

from runtime.core.arrays import Floats, Image, Ints, aligned_zeros, inlined, lean_kernel
from runtime.core.lanes import (
    LANES,
    Lanes,
    accumulate,
    empty_sums,
    floor,
    gather_squares,
    load,
    maximum,
    minimum,
    multiply_add,
    ramp,
    store,
    total,
    totals,
    zeros,
)
from runtime.vision.algebra import Pixel, Symmetric, invert_symmetric, times

Warp = tuple[float, float, float, float]  # a 2x2 matrix, row by row
Plane = tuple[int, int, int]  # an image inside a buffer: (start, width, height)

UNWARPED = (1.0, 0.0, 0.0, 1.0)
CENTRE = (LANES - 1) / 2
MARGIN = 9  # pixels that a patch's centre keeps from the border

# The outermost ring only feeds the gradients. The taper keeps a neighbouring surface from pulling.
_TAPER = np.sqrt(np.sin(np.pi * np.arange(LANES) / (LANES - 1)).clip(0)).round(4).astype(np.float32)
_AREA = float(_TAPER.sum()) ** 2
_SHARES = (_TAPER.astype(float) / _AREA).astype(np.float32)
_WEIGHTS = np.outer(_SHARES, _TAPER).ravel()
_PIXELS_PER_SAMPLE = 8.0  # smoothing makes this many neighbouring residuals count as one
_MAX_ITERATIONS = 8
_MAX_STEP = 2.0  # pixels in one iteration, since the gradients hold no farther

# Rows of the scratch patch: brightness, then its two gradients.
_GRADIENT_U = LANES * LANES
_GRADIENT_V = 2 * LANES * LANES
# A search along a row puts 16 rows of 32 there instead: weighted sums of columns, 14 of the image, and their squares.
_STRIP = _GRADIENT_U
_SQUARES = 3 * LANES * LANES - 2 * LANES
_TAPERED = 3 * LANES * LANES  # the brightness times the weight of its row, for that search
SCORES = _STRIP


def new_patch() -> Floats:
    return aligned_zeros(4 * LANES * LANES, np.float32)


@inlined
def plane_of(layout: Ints, level: int) -> Plane:
    return layout[level, 0], layout[level, 1], layout[level, 2]


@inlined
def at_level(pixel: Pixel, level: int) -> Pixel:
    return pixel[0] / (1 << level), pixel[1] / (1 << level)


@inlined
def gradient(image: Image | Floats, at: int, width: int) -> tuple[Lanes, Lanes]:
    """Central differences, across and down."""
    return (load(image, at + 1) - load(image, at - 1)) * 0.5, (load(image, at + width) - load(image, at - width)) * 0.5


@inlined
def fits(plane: Plane, u: float, v: float) -> bool:
    return MARGIN - 1 <= u < plane[1] - MARGIN and MARGIN - 1 <= v < plane[2] - MARGIN


@inlined
def _between(start: Lanes, end: Lanes, share: Lanes) -> Lanes:
    return multiply_add(end - start, share, start)


@lean_kernel
def cut_patch(pixels: Image, plane: Plane, u: float, v: float, warp: Warp, patch: Floats) -> Symmetric:
    """Sample the patch whose offset x lies at (u, v) + warp x. Gives its mean squared gradient, after
    removing the part that a change of brightness could explain."""
    if warp == UNWARPED and fits(plane, u, v):
        _copy_patch(pixels, plane, u, v, patch)
        return _normalise(patch)
    start, width, height = plane
    across = ramp() - CENTRE
    down = zeros() - CENTRE
    us = multiply_add(across, warp[0], u)
    vs = multiply_add(across, warp[2], v)
    # In one loop, each row's steps would wait for each other, and take a quarter longer.
    for at in range(0, LANES * LANES, LANES):
        store(patch, _GRADIENT_U + at, minimum(maximum(multiply_add(down, warp[1], us), 0), width - 1.001))
        store(patch, _GRADIENT_V + at, minimum(maximum(multiply_add(down, warp[3], vs), 0), height - 1.001))
        down += 1
    # Over seven lanes that is under 14 columns and one row, with room for rounding.
    is_level = 0.1 < warp[0] < 1.99 and abs(warp[2]) < 0.14 and abs(u) + abs(v) + abs(warp[1]) + abs(warp[3]) < 1e4
    for at in range(0, LANES * LANES, LANES):
        x = load(patch, _GRADIENT_U + at)
        y = load(patch, _GRADIENT_V + at)
        left = floor(x)
        top = floor(y)
        p00, p01, p10, p11 = gather_squares(pixels, start, width, left, top, is_level)
        store(patch, at, _between(_between(p00, p01, x - left), _between(p10, p11, x - left), y - top))
    return _normalise(patch)


@inlined
def _window(row: int) -> Lanes:
    return load(_WEIGHTS, row * LANES)


@inlined
def _patch_row(patch: Floats, row: int) -> tuple[Lanes, Lanes, Lanes]:
    """Brightness, and its two gradients."""
    at = row * LANES
    return load(patch, at), load(patch, _GRADIENT_U + at), load(patch, _GRADIENT_V + at)


@lean_kernel
def _normalise(patch: Floats) -> Symmetric:
    """Remove the mean from the patch, and both the mean and the patch itself from its gradients."""
    level = zeros()
    for row in range(1, LANES - 1):
        level = multiply_add(_window(row), load(patch, row * LANES), level)
    mean = total(level)
    alone = empty_sums(2)
    with_patch = empty_sums(3)
    for row in range(1, LANES - 1):
        at = row * LANES
        t = load(patch, at) - mean
        gu, gv = gradient(patch, at, LANES)
        store(patch, _GRADIENT_U + at, gu)
        store(patch, _GRADIENT_V + at, gv)
        alone = accumulate(alone, _window(row), (gu, gv))
        with_patch = accumulate(with_patch, _window(row) * t, (t, gu, gv))
    mean_u, mean_v = totals(alone)
    tt, ut, vt = totals(with_patch)
    variance = tt + 1e-6
    with_u = empty_sums(2)
    vv = zeros()
    for row in range(1, LANES - 1):
        at = row * LANES
        t, gu, gv = _patch_row(patch, row)
        t -= mean
        gu = multiply_add(t, -ut / variance, gu - mean_u)
        gv = multiply_add(t, -vt / variance, gv - mean_v)
        store(patch, at, t)
        store(patch, _GRADIENT_U + at, gu)
        store(patch, _GRADIENT_V + at, gv)
        with_u = accumulate(with_u, _window(row) * gu, (gu, gv))
        vv = multiply_add(_window(row) * gv, gv, vv)
    patch[0] = variance  # a corner that the window hides
    uu, uv = totals(with_u)
    return uu + 1e-4, uv, total(vv) + 1e-4


@inlined
def contrast(patch: Floats) -> float:
    """The patch's variance."""
    return float(patch[0])


@inlined
def _image_row(pixels: Image, at: int, right: float) -> Lanes:
    return _between(load(pixels, at), load(pixels, at + 1), right)


@inlined
def _corner(plane: Plane, u: float, v: float) -> tuple[int, float, float]:
    left = int(u - CENTRE)
    top = int(v - CENTRE)
    return plane[0] + top * plane[1] + left, u - CENTRE - left, v - CENTRE - top


@inlined
def _copy_patch(pixels: Image, plane: Plane, u: float, v: float, patch: Floats) -> None:
    at, right, down = _corner(plane, u, v)
    above = _image_row(pixels, at, right)
    for row in range(LANES):
        below = _image_row(pixels, at + (row + 1) * plane[1], right)
        store(patch, row * LANES, _between(above, below, down))
        above = below


@inlined
def compare(pixels: Image, plane: Plane, u: float, v: float, patch: Floats) -> tuple[float, float, float, float]:
    """The correlation at (u, v), the image's gain over the patch, and its pull along each gradient."""
    at, right, down = _corner(plane, u, v)
    middle = np.float32(pixels[at + (plane[1] + 1) * (LANES // 2)])
    above = _image_row(pixels, at + plane[1], right)
    sums = empty_sums(5)
    for row in range(1, LANES - 1):
        below = _image_row(pixels, at + (row + 1) * plane[1], right)
        value = _between(above, below, down) - middle
        above = below
        t, gu, gv = _patch_row(patch, row)
        sums = accumulate(sums, _window(row) * value, (1.0, value, t, gu, gv))
    si, ii, ti, ui, vi = totals(sums)
    gain = math.sqrt(max(ii - si**2, 1e-6) / contrast(patch))
    return ti / (gain * contrast(patch)), gain, ui / gain, vi / gain


@inlined
def correlate_along_row(pixels: Image, plane: Plane, u: float, v: float, patch: Floats) -> None:
    """The correlations of `compare` at u, u + 1, ... u + 15, into the patch's SCORES. Its gradients are overwritten.

    The sixteen places share their pixels, so each row is interpolated once, and no sum runs across the lanes.
    """
    at, right, down = _corner(plane, u, v)
    middle = np.float32(pixels[at + (plane[1] + 1) * (LANES // 2)])
    for half in (0, LANES):
        above = _image_row(pixels, at + half + plane[1], right)
        si = zeros()
        ii = zeros()
        for row in range(1, LANES - 1):
            below = _image_row(pixels, at + half + (row + 1) * plane[1], right)
            value = _between(above, below, down) - middle
            above = below
            store(patch, _STRIP + 2 * LANES * row + half, value)
            si = multiply_add(value, _TAPER[row], si)
            ii = multiply_add(value * value, _TAPER[row], ii)
        store(patch, _STRIP + half, si)
        store(patch, _SQUARES + half, ii)
    for row in range(1, LANES - 1):
        store(patch, _TAPERED + row * LANES, load(patch, row * LANES) * _TAPER[row])
    si = zeros()
    ii = zeros()
    ti = zeros()
    for column in range(1, LANES - 1):
        products = zeros()
        weight = _SHARES[column]
        for row in range(1, LANES - 1):
            strip = load(patch, _STRIP + 2 * LANES * row + column)
            products = multiply_add(strip, patch[_TAPERED + row * LANES + column], products)
        si = si + load(patch, _STRIP + column) * weight
        ii = ii + load(patch, _SQUARES + column) * weight
        ti += products * weight
    store(patch, SCORES, ti)
    store(patch, SCORES + LANES, maximum(ii - si * si, 1e-6) * contrast(patch))
    for lane in range(SCORES, SCORES + LANES):
        patch[lane] /= math.sqrt(patch[lane + LANES])


@lean_kernel
def align(
    pixels: Image, plane: Plane, u: float, v: float, patch: Floats, sharpness: Symmetric, tolerance: float
) -> tuple[float, float, float, float]:
    """Slide the patch from (u, v) to its best place. Gives that place, the correlation and the gain."""
    inverse = invert_symmetric(sharpness)
    correlation = 0.0
    gain = 1.0
    for _ in range(_MAX_ITERATIONS):
        if not fits(plane, u, v):
            return u, v, 0.0, 1.0
        correlation, gain, pull_u, pull_v = compare(pixels, plane, u, v, patch)
        du, dv = times(inverse, pull_u, pull_v)
        length = math.sqrt(du * du + dv * dv)
        share = _MAX_STEP / length if length > _MAX_STEP else 1.0
        u -= share * du
        v -= share * dv
        if length < tolerance:
            break
    return u, v, correlation if fits(plane, u, v) else 0.0, gain


@inlined
def mismatch(patch: Floats, correlation: float) -> float:
    """The variance that the alignment leaves unexplained, in the patch's grey levels."""
    return contrast(patch) * max(2 * (1 - correlation), 0.0) + 0.02


@inlined
def is_match(patch: Floats, correlation: float, gain: float, noise: float) -> bool:
    """Alike, as far as pixel noise of sigma `noise` allows."""
    allowed = 0.25 * contrast(patch) + 0.2 * noise * noise
    return correlation > 0.6 and 0.15 < gain < 7 and mismatch(patch, correlation) < allowed


@lean_kernel
def fit_slant(
    pixels: Image,
    plane: Plane,
    place: tuple[float, float, float, float],
    patch: Floats,
    sharpness: Symmetric,
    parallax: tuple[float, float],
    to_ray: Warp,
    toward_prior: tuple[float, float],
    prior_sigma: float,
) -> tuple[float, float, float, float, Symmetric]:
    """One joint step on an aligned patch's place and on the slant of its surface.

    A change g of the slant moves the point at offset x by parallax * (g . to_ray x). A wrong slant
    would otherwise bias the place. Gives the place, g, and the covariance of the place.
    """
    u, v, correlation, gain = place
    at, right, down = _corner(plane, u, v)
    above = _image_row(pixels, at + plane[1], right)
    across = ramp() - CENTRE
    with_a = empty_sums(6)
    with_b = empty_sums(5)
    sr = zeros()
    for row in range(1, LANES - 1):
        below = _image_row(pixels, at + (row + 1) * plane[1], right)
        w = _window(row)
        t, gu, gv = _patch_row(patch, row)
        residual = multiply_add(_between(above, below, down), 1 / gain, t * -correlation)
        above = below
        along = multiply_add(gu, parallax[0], gv * parallax[1])
        a = along * (across * to_ray[0] + (row - CENTRE) * to_ray[1])
        b = along * (across * to_ray[2] + (row - CENTRE) * to_ray[3])
        with_a = accumulate(with_a, w * a, (gu, gv, a, b, residual, 1.0))
        with_b = accumulate(with_b, w * b, (gu, gv, b, residual, 1.0))
        sr = multiply_add(w, residual, sr)
    ua, va, aa, ab, ar, sa = totals(with_a)
    ub, vb, bb, br, sb = totals(with_b)

    variance = mismatch(patch, correlation) * _PIXELS_PER_SAMPLE / _AREA
    prior = variance / prior_sigma**2
    P = invert_symmetric(sharpness)
    # How the place answers each slant parameter, then the slant's own equations without the place.
    ku_a, kv_a = times(P, ua, va)
    ku_b, kv_b = times(P, ub, vb)
    C = invert_symmetric(
        (aa + prior - ua * ku_a - va * kv_a, ab - ua * ku_b - va * kv_b, bb + prior - ub * ku_b - vb * kv_b)
    )
    ga, gb = times(C, sa * total(sr) - ar + prior * toward_prior[0], sb * total(sr) - br + prior * toward_prior[1])
    cu_a, cu_b = times(C, ku_a, ku_b)
    covariance = (
        variance * (P[0] + cu_a * ku_a + cu_b * ku_b),
        variance * (P[1] + cu_a * kv_a + cu_b * kv_b),
        variance * (P[2] + C[0] * kv_a * kv_a + 2 * C[1] * kv_a * kv_b + C[2] * kv_b * kv_b),
    )
    return u - ku_a * ga - ku_b * gb, v - kv_a * ga - kv_b * gb, ga, gb, covariance
