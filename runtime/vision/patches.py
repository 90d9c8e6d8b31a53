"""Sub-pixel alignment of a warped 16x16 patch to an image, whatever its brightness and contrast.

Inverse-compositional Lucas-Kanade (Baker and Matthews 2004) with gain and offset projected out.
"""

import math

import numpy as np

from runtime.core.arrays import Floats, Image, Ints, aligned_zeros, inlined, lean_kernel
from runtime.core.lanes import (
    LANES,
    Lanes,
    floor,
    gather_squares,
    load,
    maximum,
    minimum,
    multiply_add,
    ramp,
    store,
    total,
    zeros,
)
from runtime.vision.algebra import Symmetric, invert_symmetric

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
_MAX_STEP = 2.0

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


@lean_kernel
def _normalise(patch: Floats) -> Symmetric:
    """Remove the mean from the patch, and both the mean and the patch itself from its gradients."""
    level = zeros()
    for row in range(1, LANES - 1):
        level = multiply_add(_window(row), load(patch, row * LANES), level)
    mean = total(level)
    tt = zeros()
    su = zeros()
    sv = zeros()
    ut = zeros()
    vt = zeros()
    for row in range(1, LANES - 1):
        at = row * LANES
        w = _window(row)
        t = load(patch, at) - mean
        gu = (load(patch, at + 1) - load(patch, at - 1)) * 0.5
        gv = (load(patch, at + LANES) - load(patch, at - LANES)) * 0.5
        store(patch, _GRADIENT_U + at, gu)
        store(patch, _GRADIENT_V + at, gv)
        su = multiply_add(w, gu, su)
        sv = multiply_add(w, gv, sv)
        tt = multiply_add(w * t, t, tt)
        ut = multiply_add(w * t, gu, ut)
        vt = multiply_add(w * t, gv, vt)
    variance = total(tt) + 1e-6
    mean_u = total(su)
    mean_v = total(sv)
    like_u = total(ut) / variance
    like_v = total(vt) / variance
    uu = zeros()
    uv = zeros()
    vv = zeros()
    for row in range(1, LANES - 1):
        at = row * LANES
        w = _window(row)
        t = load(patch, at) - mean
        gu = multiply_add(t, -like_u, load(patch, _GRADIENT_U + at) - mean_u)
        gv = multiply_add(t, -like_v, load(patch, _GRADIENT_V + at) - mean_v)
        store(patch, at, t)
        store(patch, _GRADIENT_U + at, gu)
        store(patch, _GRADIENT_V + at, gv)
        uu = multiply_add(w * gu, gu, uu)
        uv = multiply_add(w * gu, gv, uv)
        vv = multiply_add(w * gv, gv, vv)
    patch[0] = variance  # a corner that the window hides
    return total(uu) + 1e-4, total(uv), total(vv) + 1e-4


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
    si = zeros()
    ii = zeros()
    ti = zeros()
    ui = zeros()
    vi = zeros()
    for row in range(1, LANES - 1):
        below = _image_row(pixels, at + (row + 1) * plane[1], right)
        value = _between(above, below, down) - middle
        weighted = _window(row) * value
        above = below
        si = si + weighted
        ii = multiply_add(weighted, value, ii)
        ti = multiply_add(weighted, load(patch, row * LANES), ti)
        ui = multiply_add(weighted, load(patch, _GRADIENT_U + row * LANES), ui)
        vi = multiply_add(weighted, load(patch, _GRADIENT_V + row * LANES), vi)
    gain = math.sqrt(max(total(ii) - total(si) ** 2, 1e-6) / contrast(patch))
    return total(ti) / (gain * contrast(patch)), gain, total(ui) / gain, total(vi) / gain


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
        du = inverse[0] * pull_u + inverse[1] * pull_v
        dv = inverse[1] * pull_u + inverse[2] * pull_v
        length = math.sqrt(du * du + dv * dv)
        if length > _MAX_STEP:
            du = _MAX_STEP / length * du
            dv = _MAX_STEP / length * dv
        u = u - du
        v = v - dv
        if length < tolerance:
            break
    return u, v, correlation if fits(plane, u, v) else 0.0, gain


@inlined
def mismatch(patch: Floats, correlation: float) -> float:
    """The variance that the alignment leaves unexplained, in the patch's grey levels."""
    return contrast(patch) * max(2 * (1 - correlation), 0.0) + 0.02


@inlined
def is_match(patch: Floats, correlation: float, gain: float, noise: float) -> bool:
    """Alike, as far as pixel noise of deviation `noise` allows."""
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
    prior_deviation: float,
) -> tuple[float, float, float, float, Symmetric]:
    """One joint step on an aligned patch's place and on the slant of its surface.

    A change g of the slant moves the point at offset x by parallax * (g . to_ray x). A wrong slant
    would otherwise bias the place. Gives the place, g, and the covariance of the place.
    """
    u, v, correlation, gain = place
    at, right, down = _corner(plane, u, v)
    above = _image_row(pixels, at + plane[1], right)
    across = ramp() - CENTRE
    ua = zeros()
    ub = zeros()
    va = zeros()
    vb = zeros()
    aa = zeros()
    ab = zeros()
    bb = zeros()
    ar = zeros()
    br = zeros()
    sa = zeros()
    sb = zeros()
    sr = zeros()
    for row in range(1, LANES - 1):
        below = _image_row(pixels, at + (row + 1) * plane[1], right)
        w = _window(row)
        residual = multiply_add(_between(above, below, down), 1 / gain, load(patch, row * LANES) * -correlation)
        above = below
        gu = load(patch, _GRADIENT_U + row * LANES)
        gv = load(patch, _GRADIENT_V + row * LANES)
        along = multiply_add(gu, parallax[0], gv * parallax[1])
        a = along * (across * to_ray[0] + (row - CENTRE) * to_ray[1])
        b = along * (across * to_ray[2] + (row - CENTRE) * to_ray[3])
        wa = w * a
        wb = w * b
        ua = multiply_add(wa, gu, ua)
        va = multiply_add(wa, gv, va)
        aa = multiply_add(wa, a, aa)
        ub = multiply_add(wb, gu, ub)
        vb = multiply_add(wb, gv, vb)
        bb = multiply_add(wb, b, bb)
        ar = multiply_add(wa, residual, ar)
        br = multiply_add(wb, residual, br)
        sr = multiply_add(w, residual, sr)
        ab = multiply_add(wa, b, ab)
        sa = sa + wa
        sb = sb + wb

    variance = mismatch(patch, correlation) * _PIXELS_PER_SAMPLE / _AREA
    prior = variance / prior_deviation**2
    P = invert_symmetric(sharpness)
    Hua = total(ua)
    Hub = total(ub)
    Hva = total(va)
    Hvb = total(vb)
    # How the place answers each slant parameter, then the slant's own equations without the place.
    ku_a = P[0] * Hua + P[1] * Hva
    kv_a = P[1] * Hua + P[2] * Hva
    ku_b = P[0] * Hub + P[1] * Hvb
    kv_b = P[1] * Hub + P[2] * Hvb
    C = invert_symmetric(
        (
            total(aa) + prior - Hua * ku_a - Hva * kv_a,
            total(ab) - Hua * ku_b - Hva * kv_b,
            total(bb) + prior - Hub * ku_b - Hvb * kv_b,
        )
    )
    pull_a = total(sa) * total(sr) - total(ar) + prior * toward_prior[0]
    pull_b = total(sb) * total(sr) - total(br) + prior * toward_prior[1]
    ga = C[0] * pull_a + C[1] * pull_b
    gb = C[1] * pull_a + C[2] * pull_b
    cu_a = C[0] * ku_a + C[1] * ku_b
    cu_b = C[1] * ku_a + C[2] * ku_b
    covariance = (
        variance * (P[0] + cu_a * ku_a + cu_b * ku_b),
        variance * (P[1] + cu_a * kv_a + cu_b * kv_b),
        variance * (P[2] + C[0] * kv_a * kv_a + 2 * C[1] * kv_a * kv_b + C[2] * kv_b * kv_b),
    )
    return u - ku_a * ga - ku_b * gb, v - kv_a * ga - kv_b * gb, ga, gb, covariance
