"""Find map landmarks in a new image, around where a guess of the pose puts them.

Each is aligned to its own stored picture, warped for the new viewpoint. Aligning to the previous
frame instead would let it creep off its landmark.
"""

import math

import numpy as np

from runtime.core.arrays import Floats, Image, Ints, inlined, kernel, lean_kernel
from runtime.core.wide import prefetch
from runtime.vision.algebra import (
    Lens,
    Pixel,
    Vector,
    add_scaled,
    column,
    dot,
    into_frame,
    pair,
    pixel_shift,
    project,
    propagate,
    put,
    rotate,
    scaled,
    unrotate,
)
from runtime.vision.calibration import Centre, distorted
from runtime.vision.landmarks import BYTES_TO_MATCH, CROP, FREE, Record, Records, picture_of, seen_from, state_jacobian
from runtime.vision.patches import Warp, align, at_level, cut_patch, fit_slant, fits, is_match, plane_of
from runtime.vision.pyramid import LEVELS

PROVEN = 6  # frames in which a landmark has agreed with the rest
RELIT_CORRELATION = 0.62  # a shadow's edge across a patch lowers it this far

_ENOUGH_PROVEN = 16  # landmarks, from which the rough search uses no others
_NEAR = 4.0  # metres of depth, within which a landmark shows the camera's travel well
_RETRY_PERIOD = 4  # frames between looks for a landmark that seems hidden
_SLEEP = 8  # frames between checks of one that is long out of view; a multiple of that
_MIN_STRETCH = 0.4  # times its stored size; below it the stored picture is of no use
_MAX_STRETCH = 2.6  # nor is it above this
_RENEW_BELOW = 0.72  # times its stored size; below it the picture is taken anew
_RENEW_ABOVE = 1.5  # and above this
_OCTAVE = 2.3  # change of area from which the next level of the stored picture is the closer in detail
_SLANT_SIGMA = 0.03  # as a disparity gradient
_AHEAD = 3  # slots, fetched before their turn
_BYTES_OF_PATCH = (CROP - 6) * CROP


@inlined
def _slanted_axes(T_world_camera: Floats, landmark: Record) -> tuple[Vector, Vector, Vector, Vector, float]:
    """The landmark in the camera frame, scaled to depth 1 in its stored view; how it moves per unit of
    that view's two ray coordinates and of its inverse depth; and that inverse depth."""
    view = landmark.T_world_view
    scale = 1 / seen_from(view, landmark)[2]
    t = into_frame(T_world_camera, column(view, 3), 1.0)
    along_u = add_scaled(unrotate(T_world_camera, column(view, 0)), landmark.slant[0], t)
    along_v = add_scaled(unrotate(T_world_camera, column(view, 1)), landmark.slant[1], t)
    return scaled(seen_from(T_world_camera, landmark), scale), along_u, along_v, t, landmark.point[3] * scale


@inlined
def _divided(shift: Pixel, divisor: float) -> Pixel:
    return shift[0] / divisor, shift[1] / divisor


@lean_kernel
def view_warp(lens: Lens, T_world_camera: Floats, landmark: Record) -> tuple[Warp, tuple[float, float]]:
    """The map from offsets in this image to offsets in the stored picture, and the parallax."""
    q, along_u, along_v, t, _ = _slanted_axes(T_world_camera, landmark)
    a, c = _divided(pixel_shift(lens, q, along_u), lens[0])
    b, d = _divided(pixel_shift(lens, q, along_v), lens[1])
    scale = 1 / max(a * d - b * c, 1e-6)
    return (d * scale, -b * scale, -c * scale, a * scale), pixel_shift(lens, q, t)


@lean_kernel
def slant_in(T_world_camera: Floats, landmark: Record) -> tuple[float, float]:
    """The slant of the landmark's surface as this camera sees it."""
    view = landmark.T_world_view
    _, _, _, t, rho = _slanted_axes(T_world_camera, landmark)
    ray = seen_from(view, landmark)
    gx, gy = pair(landmark.slant)
    normal = unrotate(T_world_camera, rotate(view, (gx, gy, rho - (gx * ray[0] + gy * ray[1]) / ray[2])))
    distance = max(1 + dot(normal, t), 0.05)
    return normal[0] / distance, normal[1] / distance


@inlined
def _stretches(warp: Warp) -> tuple[float, float]:
    """How much the landmark has grown since its picture, along the least and the most changed axis."""
    even = math.sqrt((warp[0] + warp[3]) ** 2 + (warp[2] - warp[1]) ** 2) / 2
    odd = math.sqrt((warp[0] - warp[3]) ** 2 + (warp[2] + warp[1]) ** 2) / 2
    return 1 / (even + odd), 1 / max(even - odd, 1e-6)


@lean_kernel
def select_in_view(
    landmarks: Records,
    asleep_until: Ints,
    lens: Lens,
    layout: Ints,
    T_world_camera: Floats,
    frame: int,
    matches: Records,
) -> int:
    """Fill `matches` with the landmarks to look for, those just seen first. Gives their number."""
    recent = older = 0
    for slot in range(len(landmarks)):
        if asleep_until[slot] > frame:
            continue
        if slot + _AHEAD < len(landmarks) and asleep_until[slot + _AHEAD] <= frame:
            prefetch(landmarks, slot + _AHEAD, BYTES_TO_MATCH)
        landmark = landmarks[slot]
        is_recent = frame - landmark.last_seen <= 2
        if landmark.id == FREE or frame - landmark.last_seen > 2 * _SLEEP:
            asleep_until[slot] = frame + _SLEEP - (frame + slot) % _SLEEP
        if landmark.id == FREE or (landmark.misses > 2 and (frame + slot) % _RETRY_PERIOD):
            continue
        q = seen_from(T_world_camera, landmark)
        u, v = at_level(project(lens, q), landmark.level)
        if not (q[2] > 0.01 and fits(plane_of(layout, landmark.level), u, v)):
            continue
        least, most = _stretches(view_warp(lens, T_world_camera, landmark)[0])
        if not (least > _MIN_STRETCH and most < _MAX_STRETCH):
            continue
        asleep_until[slot] = 0
        # The older ones gather at the far end, and make way if room runs out.
        if is_recent and recent < len(matches):
            matches[recent].slot = slot
            recent += 1
            older = min(older, len(matches) - recent)
        elif recent + older < len(matches):
            older += 1
            matches[len(matches) - older].slot = slot
    for index in range(older):
        matches[recent + index].slot = matches[len(matches) - older + index].slot
    return recent + older


@lean_kernel
def pick_likely(landmarks: Records, matches: Records, few: Records) -> int:
    """Fill `few` with an even sample of the landmarks that were found when last sought. Gives its size.

    Proven ones are preferred: something that walks through the view gets landmarks too, but none that last.
    """
    likely = proven = 0
    for match in matches:
        landmark = landmarks[match.slot]
        likely += landmark.misses == 0
        proven += landmark.misses == 0 and landmark.hits >= PROVEN
    least_hits, pool = (PROVEN, proven) if proven >= _ENOUGH_PROVEN else (0, likely)
    count = seen = 0
    for match in matches:
        if landmarks[match.slot].misses == 0 and landmarks[match.slot].hits >= least_hits:
            seen += 1
            if count * pool < seen * len(few) and count < len(few):
                few[count].slot = match.slot
                count += 1
    return count


@lean_kernel
def tally(landmarks: Records, matches: Records, T_world_camera: Floats) -> tuple[int, int, int, int]:
    """How many were found when last sought, were found now, are proven inliers, and are such inliers nearby."""
    likely = found = proven = near = 0
    for match in matches:
        landmark = landmarks[match.slot]
        likely += landmark.misses == 0
        found += match.found
        if match.inlier and landmark.hits >= PROVEN:
            proven += 1
            near += seen_from(T_world_camera, landmark)[2] < _NEAR * landmark.point[3]
    return likely, found, proven, near


@lean_kernel
def match_landmarks(
    landmarks: Records,
    pictures: Image,
    pixels: Image,
    layout: Ints,
    lens: Lens,
    distortion: tuple[Centre, float],
    T_world_camera: Floats,
    is_rough: bool,
    noise: float,
    matches: Records,
    patch: Floats,
) -> None:
    """A rough search reaches about 20 pixels and stops at half size; a fine one reaches about 3."""
    centre, radial = distortion
    for index, match in enumerate(matches):
        # A frame's pause leaves the cache cold, so what the next two need is fetched while this one is aligned.
        prefetch(landmarks, matches[min(index + 2, len(matches) - 1)].slot, BYTES_TO_MATCH)
        coming = matches[min(index + 1, len(matches) - 1)].slot
        for level in range(1, LEVELS) if is_rough else range(landmarks[coming].level, landmarks[coming].level + 1):
            prefetch(pictures, (coming * LEVELS + level) * CROP * CROP + 3 * CROP, _BYTES_OF_PATCH)
        landmark = landmarks[match.slot]
        q = seen_from(T_world_camera, landmark)
        u, v = distorted(centre, radial, *project(lens, q))
        du, dv, _ = state_jacobian(lens, T_world_camera, landmark, q)
        put(match.spread, propagate(landmark.covariance, du, dv))
        warp, parallax = view_warp(lens, T_world_camera, landmark)
        least, most = _stretches(warp)
        match.is_stretched = least < _RENEW_BELOW or most > _RENEW_ABOVE
        match.found = match.inlier = False

        variance = match.spread[0] + match.spread[2] + (1.0 if landmark.misses else 0.0)
        finest = 1 if is_rough else landmark.level
        coarsest = LEVELS - 1 if is_rough else max(finest, 2 if variance > 6 else 1 if variance > 0.7 else 0)
        for level in range(coarsest, finest - 1, -1):
            plane = plane_of(layout, level)
            size = 1 << level
            if not fits(plane, u / size, v / size):
                continue
            stored_level = min(max(level - (least * most > _OCTAVE) + (least * most < 1 / _OCTAVE), 0), LEVELS - 1)
            stored, stored_u, stored_v = picture_of(match.slot, landmark, stored_level)
            k = size / (1 << stored_level)
            stored_warp = (k * warp[0], k * warp[1], k * warp[2], k * warp[3])
            sharpness = cut_patch(pictures, stored, stored_u, stored_v, stored_warp, patch)
            tolerance = 0.1 if is_rough or level > finest else 0.015
            place = align(pixels, plane, u / size, v / size, patch, sharpness, tolerance)
            if place[2] > 0.6:
                u = place[0] * size
                v = place[1] * size
            is_relit = landmark.is_adopted and place[2] > RELIT_CORRELATION
            if level > finest or not (is_relit or is_match(patch, place[2], place[3], noise / size)):
                continue
            match.found = True
            covariance = (0.1, 0.0, 0.1)
            if not is_rough:
                to_ray = (warp[0] / lens[0], warp[1] / lens[0], warp[2] / lens[1], warp[3] / lens[1])
                slant_u, slant_v = pair(landmark.slant)
                toward_stereo = landmark.stereo_slant[0] - slant_u, landmark.stereo_slant[1] - slant_v
                u, v, change_u, change_v, covariance = fit_slant(
                    pixels, plane, place, patch, sharpness, parallax, to_ray, toward_stereo, _SLANT_SIGMA / lens[4]
                )
                u *= size
                v *= size
                put(match.slant, (slant_u + change_u, slant_v + change_v))
            put(match.raw_pixel, (u, v))
            put(match.pixel, distorted(centre, -radial, u, v))
            put(match.noise, scaled(covariance, size * size))


@lean_kernel
def keep_score(landmarks: Records, matches: Records, frame: int) -> None:
    """Credit the landmarks that were seen. Forget those that move, and those that never proved themselves.

    A proven landmark that is merely missing is kept: it may be hidden.
    """
    for match in matches:
        landmark = landmarks[match.slot]
        if match.inlier:
            landmark.hits += 1
            landmark.misses = 0
            landmark.strikes = max(landmark.strikes - 1, 0)
            landmark.last_seen = frame
            put(landmark.slant, pair(match.slant))
            continue
        landmark.misses += 1
        landmark.strikes += 2 if match.found else 0
        if landmark.strikes > 12 or (landmark.misses > 2 and landmark.hits < 3):
            landmark.id = FREE
            landmark.keyframes = 0


@kernel
def median_surprise(matches: Records) -> float:
    """Of the inliers."""
    return float(np.median(np.array([match.surprise for match in matches if match.inlier])))


@lean_kernel
def describe_inliers(landmarks: Records, matches: Records, T_world_camera: Floats, out: Floats) -> None:
    """For each, the cosine of the angle at which its surface is seen, and its age in frames."""
    count = 0
    for match in matches:
        if match.inlier and count < out.shape[1]:
            landmark = landmarks[match.slot]
            q = seen_from(T_world_camera, landmark)
            gx, gy = slant_in(T_world_camera, landmark)
            normal = (gx, gy, (landmark.point[3] - gx * q[0] - gy * q[1]) / q[2])
            out[0, count] = landmark.point[3] / math.sqrt(dot(normal, normal) * dot(q, q))
            out[1, count] = landmark.hits
            count += 1
