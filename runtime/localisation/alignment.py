"""The pose at which a map keyframe's landmarks fit an image best together, even where none is clear enough on its own.

Under new shadows a landmark correlates by about 0.25 at its true pixel, which chance also reaches nearby. So none is
matched to one pixel. Each in turn weighs every pixel of a window, and narrows a Gaussian over the camera's pose
(probabilistic data association, Bar-Shalom and Tse 1975). With c the correlation and N the prediction of its pixel r:

    L(r) = 1 - p + p exp(b c(r)) / mean exp(b c)        Z = sum N(r) L(r)

The pose takes the mean and the covariance of N L / Z. The sum of log Z is the evidence against a chance fit.
"""

import math

import numpy as np

from runtime.core.arrays import Floats, Image, Ints, inlined, kernel, lean_kernel
from runtime.core.lanes import LANES
from runtime.vision.algebra import (
    Lens,
    Symmetric,
    add_scaled,
    invert_symmetric,
    minus,
    move_camera,
    point_jacobian,
    project,
    propagate,
    quadratic,
    scaled,
    times,
)
from runtime.vision.landmarks import Records, picture_of, seen_from, state_jacobian
from runtime.vision.matching import view_warp
from runtime.vision.patches import MARGIN, SCORES, Plane, correlate_along_row, cut_patch, fits, plane_of

_ROWS = 9  # of the window, which is LANES wide. All pixels here are at half size
_SHARPNESS = 8.0  # b, in nats for each unit of correlation
_VISIBLE = 0.6  # p, the probability that a landmark is still there
_PIXEL_VARIANCE = 0.55**2  # square pixels; any less, and whole pixels would not sample N
_ROUNDS = tuple(2.0**n for n in range(9))  # square pixels; the best predicted come first, and narrow the others


@kernel
def align_together(
    landmarks: Records,
    pictures: Image,
    slots: Ints,
    image: tuple[Image, Ints],
    lens: Lens,
    T_world_camera: Floats,
    P: Floats,
    patch: Floats,
) -> Floats:
    """Improves the pose, and the covariance P of its twist. Gives each one's log Z and likeliest correlation."""
    pixels, layout = image
    found = np.zeros((len(slots), 2))
    is_done = np.zeros(len(slots), np.bool_)
    window = np.empty((_ROWS, LANES))
    plane = plane_of(layout, 1)
    spread = np.empty((2, 6))
    step = np.empty(6)
    for limit in _ROUNDS:
        for index, slot in enumerate(slots):
            if is_done[index]:
                continue
            landmark = landmarks[slot]
            q = seen_from(T_world_camera, landmark)
            u, v = project(lens, q)
            S = _predict(lens, T_world_camera, landmarks, slot, P, spread)
            if S[0] + S[2] > limit or not (q[2] > 0.01 and fits(plane, u / 2, v / 2)):
                continue
            stored, stored_u, stored_v = picture_of(slot, landmark, 1)
            cut_patch(pictures, stored, stored_u, stored_v, view_warp(lens, T_world_camera, landmark)[0], patch)
            corner = _correlate_window(pixels, plane, u / 2, v / 2, patch, window)
            mean, covariance = _weigh(window, corner, S, found[index])
            _update(T_world_camera, P, spread, S, mean, covariance, step)
            is_done[index] = True
    return found


@lean_kernel
def _predict(lens: Lens, T: Floats, landmarks: Records, slot: int, P: Floats, spread: Floats) -> Symmetric:
    """Gives the pixel's covariance S = J P J' + R, and puts J P into `spread`."""
    landmark = landmarks[slot]
    q = seen_from(T, landmark)
    du, dv = point_jacobian(lens, q, landmark.point[3])
    by_u, by_v, _ = state_jacobian(lens, T, landmark, q)
    own = propagate(landmark.covariance, by_u, by_v)
    S = add_scaled((_PIXEL_VARIANCE, 0.0, _PIXEL_VARIANCE), 1 / 4, own)
    spread.fill(0)
    for j in range(6):
        for i in range(6):
            spread[0, j] += du[i] * P[i, j] / 2
            spread[1, j] += dv[i] * P[i, j] / 2
        S = add_scaled(S, 1 / 2, (spread[0, j] * du[j], spread[0, j] * dv[j], spread[1, j] * dv[j]))
    return S


@inlined
def _first_offset(at: float, size: int, count: int) -> int:
    """Of a window that is centred as well as the image's border allows."""
    return min(max(-((count - 1) // 2), math.ceil(MARGIN - 1 - at)), math.ceil(size - MARGIN - at) - count)


@lean_kernel
def _correlate_window(
    pixels: Image, plane: Plane, u: float, v: float, patch: Floats, window: Floats
) -> tuple[int, int]:
    """Gives the offset of its first pixel."""
    left = _first_offset(u, plane[1], LANES)
    top = _first_offset(v, plane[2], _ROWS)
    for row in range(_ROWS):
        correlate_along_row(pixels, plane, u + left, v + top + row, patch)
        for column in range(LANES):
            window[row, column] = min(patch[SCORES + column], 1.0)
    return left, top


@lean_kernel
def _weigh(
    window: Floats, corner: tuple[int, int], S: Symmetric, found: Floats
) -> tuple[tuple[float, float], Symmetric]:
    """The mean and the covariance of N L / Z. Outside the window, L is 1."""
    total = 0.0
    for row in range(_ROWS):
        for column in range(LANES):
            window[row, column] = math.exp(_SHARPNESS * window[row, column])
            total += window[row, column]
    W = invert_symmetric(S)
    scale = _VISIBLE / (math.tau * math.sqrt(S[0] * S[2] - S[1] * S[1]))
    Z = 1.0
    first = 0.0, 0.0  # the sums of w r, and below of w r r'
    second = S
    peak = 0.0
    likeliest = 1.0
    for row in range(_ROWS):
        for column in range(LANES):
            x = float(corner[0] + column)
            y = float(corner[1] + row)
            distance = quadratic(W, x, y)
            if distance < 25:
                density = math.exp(-distance / 2)
                value = window[row, column]
                w = scale * density * (value * window.size / total - 1)
                Z += w
                first = first[0] + w * x, first[1] + w * y
                second = add_scaled(second, w, (x * x, x * y, y * y))
                if density * value > peak:
                    peak = density * value
                    likeliest = value
    found[0] = math.log(Z)
    found[1] = math.log(likeliest) / _SHARPNESS
    u = first[0] / Z
    v = first[1] / Z
    return (u, v), minus(scaled(second, 1 / Z), (u * u, u * v, v * v))


@lean_kernel
def _update(
    T: Floats, P: Floats, spread: Floats, S: Symmetric, mean: tuple[float, float], covariance: Symmetric, step: Floats
) -> None:
    """With K = P J' S^-1, the twist is K mean, and P loses K (S - covariance) K'."""
    W = invert_symmetric(S)
    narrowing = minus(S, covariance)
    for i in range(6):
        spread[0, i], spread[1, i] = times(W, spread[0, i], spread[1, i])
        step[i] = spread[0, i] * mean[0] + spread[1, i] * mean[1]
    for i in range(6):
        a, b = times(narrowing, spread[0, i], spread[1, i])
        for j in range(6):
            P[i, j] -= a * spread[0, j] + b * spread[1, j]
    move_camera(T, step)
