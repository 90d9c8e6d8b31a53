"""A small software rasteriser for textured parallelograms.

Each face is a 3x3 matrix M that takes a pixel (u, v, 1) to (a, b, 1) / depth, where the face covers
0 <= a, b <= 1. So its four sides and its inverse depth are all linear across the image.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hal.sim.textures import LEVEL_SIZES, LEVELS, SIDE
from runtime.core.arrays import Floats, Ints, inlined, kernel, lean_kernel
from runtime.core.lanes import (
    LANES,
    Lanes,
    exceeds,
    floor,
    gather_bytes,
    load,
    maximum,
    minimum,
    ramp,
    store,
    total,
    zeros,
)

Texels = NDArray[np.uint16]

_RUN = 64  # pixels of a row that share one filter footprint
_MAX_TAPS = 4
_FARTHEST = 1e-3  # inverse metres
_LEVEL_SCALE = 0.5 ** np.arange(LEVELS)
_LEVEL_START = np.cumsum([0, *LEVEL_SIZES])


@lean_kernel
def find_faces(matrices: Floats, rows: Ints, owner: Floats, nearness: Floats) -> None:
    """For each pixel centre, the nearest face (-1 for none) and its inverse depth. Both need a spare row."""
    owner.fill(-1)
    nearness.fill(0)
    width = owner.shape[1]
    for face in range(len(matrices)):
        M = matrices[face]
        for v in range(rows[face, 0], rows[face, 1]):
            a, b, w = M[0, 1] * v + M[0, 2], M[1, 1] * v + M[1, 2], M[2, 1] * v + M[2, 2]
            first, last = 0.0, width - 1.0
            sides = ((M[0, 0], a), (M[1, 0], b), (M[2, 0] - M[0, 0], w - a), (M[2, 0] - M[1, 0], w - b))
            for slope, offset in sides:
                if slope > 0:
                    first = max(first, -offset / slope)
                elif slope < 0:
                    last = min(last, -offset / slope)
                elif offset < 0:
                    last = -1.0
            if first > last:
                continue
            start, stop = math.ceil(first), math.floor(last) + 1
            for u in range(start, stop, LANES):
                at, places = v * width + u, ramp() + u
                here, nearest, owners = places * M[2, 0] + w, load(nearness, at), load(owner, at)
                wins = exceeds(minimum(here - nearest, stop - places), 0)
                store(owner, at, owners + wins * (face - owners))
                store(nearness, at, maximum(here * wins, nearest))


@inlined
def _footprint(su: float, tu: float, sv: float, tv: float) -> tuple[float, float, int, float]:
    """From the texels crossed by a step along u and along v: the long axis, taps on it, and mipmap level."""
    if su * su + tu * tu < sv * sv + tv * tv:
        su, tu, sv, tv = sv, tv, su, tu
    long_side = math.sqrt(su * su + tu * tu) + 1e-9
    short_side = max(abs(su * tv - sv * tu) / long_side, long_side / _MAX_TAPS, 1.0)
    taps = max(1, math.ceil(long_side / short_side - 0.25))
    level = 0
    while short_side >= 2 and level < LEVELS - 2:
        short_side, level = short_side / 2, level + 1
    # Levels are blended only around the change-over, which halves the work.
    return su, tu, taps, level + min(max((short_side - 1.15) / 0.4, 0.0), 1.0)


@inlined
def _sample(mipmaps: Texels, picture: int, level: int, s: Lanes, t: Lanes) -> Lanes:
    side, scale = SIDE >> level, _LEVEL_SCALE[level]
    x, y = s * scale - 0.5, t * scale - 0.5
    column, row = floor(x), floor(y)
    right, down = x - column, y - row
    column -= floor(column * _LEVEL_SCALE[LEVELS - 1 - level]) * side
    row -= floor(row * _LEVEL_SCALE[LEVELS - 1 - level]) * side
    p00, p10, p01, p11 = gather_bytes(mipmaps, picture + _LEVEL_START[level], row * (side + 1) + column)
    upper, lower = p00 + (p01 - p00) * right, p10 + (p11 - p10) * right
    return upper + (lower - upper) * down


@inlined
def _is_plain(owner: Floats, at: int, face: int) -> bool:
    difference = load(owner, at) - face
    return bool(total(difference * difference) == 0)


@lean_kernel
def shade(
    mipmaps: Texels, maps: Floats, texture: Ints, light: Floats, dimmest: float, owner: Floats, image: Floats
) -> None:
    """Anisotropic trilinear filtering. `maps` take a pixel to (s, t, 1, phase) / depth: its place in
    texels, and in the bands of a `Lighting`.

    Runs overshoot to the right and are then overwritten, so `image` needs a spare row below.
    """
    height, width = owner.shape
    for v in range(height):
        u = 0
        while u < width:
            face, n, most = int(owner[v, u]), 0, min(_RUN, width - u)
            while n + LANES <= most and _is_plain(owner, v * width + u + n, face):
                n += LANES
            while n < most and owner[v, np.uint32(u + n)] == face:
                n += 1
            if face < 0:
                image[v, u : u + n].fill(0)
                u += n
                continue
            su, tu, wu = maps[face, 0, 0], maps[face, 1, 0], maps[face, 2, 0]
            sv, tv, wv = maps[face, 0, 1], maps[face, 1, 1], maps[face, 2, 1]
            s0, t0 = su * u + sv * v + maps[face, 0, 2], tu * u + tv * v + maps[face, 1, 2]
            w0, middle = wu * u + wv * v + maps[face, 2, 2], n // 2
            z = 1 / max(w0 + wu * middle, _FARTHEST)
            s_mid, t_mid = (s0 + su * middle) * z, (t0 + tu * middle) * z
            ds, dt, taps, detail = _footprint(
                (su - s_mid * wu) * z, (tu - t_mid * wu) * z, (sv - s_mid * wv) * z, (tv - t_mid * wv) * z
            )
            picture, level, coarse = texture[face] * mipmaps.shape[1], int(detail), detail - int(detail)
            pu, p0 = maps[face, 3, 0], maps[face, 3, 0] * u + maps[face, 3, 1] * v + maps[face, 3, 2]
            least, more = light[face] / taps * dimmest, light[face] / taps * (1 - dimmest) * 16
            for start in range(0, n, LANES):
                i = ramp() + start
                depth = 1 / maximum(i * wu + w0, _FARTHEST)
                s, t, colour = (i * su + s0) * depth, (i * tu + t0) * depth, zeros()
                for tap in range(taps):
                    along = (tap + 0.5) / taps - 0.5
                    s_tap, t_tap = s + along * ds, t + along * dt
                    colour += _sample(mipmaps, picture, level, s_tap, t_tap) * (1 - coarse)
                    if coarse > 0:
                        colour += _sample(mipmaps, picture, level + 1, s_tap, t_tap) * coarse
                phase = (i * pu + p0) * depth
                phase -= floor(phase)
                band = phase * (1 - phase)
                store(image, v * width + u + start, colour * (band * band * more + least))
            u += n


@kernel
def smooth_edges(matrices: Floats, owner: Floats, image: Floats, smoothed: Floats) -> None:
    """Where faces meet, mix the neighbouring pixels by how much of this one each face covers."""
    height, width = owner.shape
    changes = np.empty(LANES, np.float32)
    # One subsample in each row and column of the pixel, so that edges move in steps of 1/16 pixel.
    sub_u, sub_v = (ramp() - 7.5) / LANES, ramp() * (7 / LANES)
    sub_v = sub_v - floor(sub_v) - 7.5 / LANES
    for v in range(1, height - 1):
        for start in range(1, width - 1, LANES):
            at = v * width + start
            here, change = load(owner, at), zeros()
            for step in (-1, 1, -width, width):
                difference = load(owner, at + step) - here
                change += difference * difference
            if total(change) == 0:
                continue
            store(changes, 0, change)
            for lane in range(min(LANES, width - 1 - start)):
                if changes[lane] == 0:
                    continue
                u = start + lane
                mine = owner[v, u]
                nearest, shades = zeros(), zeros() + image[v, u]
                for du, dv in ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)):
                    face = int(owner[v + dv, u + du])
                    if face < 0 or ((du or dv) and face == mine):
                        continue
                    x, y = sub_u + u, sub_v + v
                    a = x * matrices[face, 0, 0] + y * matrices[face, 0, 1] + matrices[face, 0, 2]
                    b = x * matrices[face, 1, 0] + y * matrices[face, 1, 1] + matrices[face, 1, 2]
                    w = x * matrices[face, 2, 0] + y * matrices[face, 2, 1] + matrices[face, 2, 2]
                    covers = exceeds(minimum(minimum(a, b), minimum(w - maximum(a, b), w - nearest)), 0)
                    shades += covers * (image[v + dv, u + du] - shades)
                    nearest += covers * (w - nearest)
                smoothed[v, u] = total(shades) / LANES
