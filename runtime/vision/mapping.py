"""Keyframes: measure the tracked landmarks in stereo, and add new ones where the image has none."""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, Image, Ints, inlined, kernel, lean_kernel
from runtime.core.wide import prefetch
from runtime.values import StereoRig
from runtime.vision.algebra import (
    Lens,
    Pixel,
    Symmetric,
    apart,
    column,
    copy_pose,
    dot,
    invert_symmetric,
    lens_of,
    minus,
    pair,
    put,
    rotate,
    vector,
)
from runtime.vision.calibration import (
    IN_WINDOW,
    RADIAL,
    Centre,
    SelfCalibration,
    combined,
    disparity_terms,
    distorted,
    note_row,
    row_terms,
)
from runtime.vision.corners import CornerFinder
from runtime.vision.landmarks import (
    LANDMARK,
    RECORD_BYTES,
    LandmarkMap,
    Record,
    Records,
    seen_from,
    take_picture,
    update_point,
)
from runtime.vision.links import Rolled
from runtime.vision.matching import slant_in
from runtime.vision.patches import new_patch
from runtime.vision.pose import indices
from runtime.vision.pyramid import Pyramid
from runtime.vision.small_systems import copy_matrix, inverse3, product
from runtime.vision.stereo import Pair, finest_level, refine_disparity, search_disparity
from runtime.vision.window import Window

_PARALLAX = 0.08  # travel between keyframes, as a share of the scene's depth; half of it costs more and is no better
_TURN = math.radians(6)
_SURVIVORS = 0.8  # of the last keyframe's landmarks; with fewer, a new one is due
_STALE_FRAMES = 30  # after which a view with few landmarks is searched for more
_MEASURE_EVERY = 2  # keyframes, for the calibration; twice as many if no frame is free
_FOUND = 7  # u, v, slant (2), disparity, its variance, level

Errors = tuple[Centre, Floats, Floats]  # of a `SelfCalibration`: its centre, values and rows


class _Keyframe(NamedTuple):
    frame: int
    row: int  # in the window
    floor: float  # the variance that is added to each of its pixels


class Mapper:
    def __init__(self, rig: StereoRig, landmark_map: LandmarkMap, calibration: SelfCalibration, wanted: int) -> None:
        self._map = landmark_map
        self._wanted = wanted
        self._lens = lens_of(rig)
        self.window = Window(landmark_map.landmarks, self._lens, calibration)
        self.corners = CornerFinder(rig)
        self._right = Pyramid(rig.width, rig.height)
        self._spacing = math.sqrt(rig.width * rig.height / wanted)
        self._patch = new_patch()
        self._tracked: Floats = np.zeros((0, 2))  # the pixels of the coming keyframe's inliers
        self._found = np.zeros((wanted, _FOUND))
        self._calibration = calibration
        self._unmeasured = 0
        self._errors: Errors = calibration.centre, calibration.values, calibration.rows
        self._blank = np.zeros(1, LANDMARK)
        self._pair: Pair = (self._right.pixels, self._right.pixels, self._right.layout)
        self._candidates: Floats = np.zeros((0, 2))
        self._noise = 0.0
        self._tracked_at_keyframe = 0
        self._keyframe = _Keyframe(frame=0, row=0, floor=0.0)
        self._is_survey_due = False
        self._is_adjustment_due = False
        self._is_behind = False

    def wants_keyframe(self, T_world_camera: Floats, tracked: int, nearness: float, frame: int) -> bool:
        """`nearness` is the mean inverse depth of what is in view."""
        return bool(
            not self._tracked_at_keyframe
            or tracked < _SURVIVORS * self._tracked_at_keyframe
            or _has_new_view(self.window.newest, T_world_camera, nearness)
            or (frame - self._keyframe.frame > _STALE_FRAMES and tracked < self._wanted / 2)
        )

    def look(self, left: Pyramid, right: Image, matches: Records, noise: float) -> None:
        """Take the images of a coming keyframe. `left` must stay as it is until the next `catch_up`."""
        self._right.fill(right, levels=2)
        self._pair = left.pixels, self._right.pixels, left.layout
        self._noise = noise
        self._tracked = _inlier_pixels(matches)
        has_room = self._wanted - len(self._tracked) >= self._wanted / 20
        self._candidates = self.corners.find(left, noise) if has_room else np.zeros((0, 2))

    def survey(self) -> Floats:
        """New stereo points in those images, away from the tracked ones."""
        room = self._found[: max(self._wanted - len(self._tracked), 0)]
        images = self._pair, self._lens, self._errors
        count = _pick_points(*images, self._candidates, self._tracked, self._spacing, self._noise, room, self._patch)
        return room[:count]

    def add_keyframe(
        self, T_world_camera: Floats, matches: Records, floor: float, frame: int, rolled: Rolled | None
    ) -> int:
        """Store the inliers' sightings in those images. Gives the keyframe's row in the window."""
        row = self.window.add(T_world_camera, rolled)
        self._keyframe = _Keyframe(frame, row, floor)
        _record(*self._scene, T_world_camera, matches, row, (self._noise, floor), self._patch)
        self.window.is_member[matches["slot"]] = True
        self._is_behind = self._is_adjustment_due
        self._is_adjustment_due = True
        self._is_survey_due = True
        self._unmeasured += 1
        return row

    def add_landmarks(self, points: Floats) -> Ints:
        """Give the newest keyframe the points of its survey. Gives their slots."""
        slots = self._map.spare_slots(len(points))
        self.window.is_member[slots] = True
        _create(*self._scene, self.window.newest, self._keyframe[:], self._blank, self._map.next_id, slots, points)
        self._map.next_id += len(slots)
        self._tracked_at_keyframe = len(self._tracked) + len(slots)
        self._is_survey_due = False
        return slots

    def catch_up(self) -> Floats | None:
        """Call before each frame. A keyframe's work is spread over the next frames, unless they are keyframes.

        If that has moved the map, it gives the motion of the world around the newest keyframe.
        """
        was_survey_due = self._is_survey_due
        is_overdue = self._unmeasured >= 2 * _MEASURE_EVERY
        if was_survey_due:
            self.add_landmarks(self.survey())
        adjusts = self._is_adjustment_due and (self._is_behind or is_overdue or not was_survey_due)
        measures = is_overdue or (self._unmeasured >= _MEASURE_EVERY and not (was_survey_due or adjusts))
        if not (adjusts or measures):
            return None
        before = self.window.newest.copy()
        if adjusts:
            self._is_adjustment_due = was_survey_due
            self.window.adjust()
        if measures:
            self.window.measure_calibration()
            change = self._calibration.update(self._unmeasured)
            self._unmeasured = 0
            self.window.recalibrate(change[:IN_WINDOW])
        return _motion_between(before, self.window.newest)

    @property
    def _scene(self) -> tuple[Records, Image, Pair, Lens, Errors]:
        """The map and the keyframe's images, as the kernels take them."""
        return self._map.landmarks, self._map.pictures, self._pair, self._lens, self._errors


@kernel
def _motion_between(before: Floats, after: Floats) -> Floats:
    """after before^-1. The transpose would not do for the inverse: its rounding grows with each use."""
    motion = np.eye(4)
    copy_matrix(product(after[:3, :3], inverse3(before)), motion)
    put(motion[:, 3], minus(column(after, 3), rotate(motion, column(before, 3))))
    return motion


@lean_kernel
def _has_new_view(last: Floats, now: Floats, nearness: float) -> bool:
    trace = dot(column(last, 0), column(now, 0)) + dot(column(last, 1), column(now, 1))
    trace += dot(column(last, 2), column(now, 2))
    return apart(last, now) * nearness > _PARALLAX or trace < 1 + 2 * math.cos(_TURN)


@kernel
def _inlier_pixels(matches: Records) -> Floats:
    inliers = indices(matches, True)
    pixels = np.empty((len(inliers), 2))
    for row, index in enumerate(inliers):
        put(pixels[row], pair(matches[index].pixel))
    return pixels


@lean_kernel
def _narrow_gaps(us: Floats, vs: Floats, u: float, v: float, gaps: Floats) -> None:
    """`gaps` holds each corner's squared distance from the nearest point, which may now be (u, v)."""
    for i in range(len(gaps)):
        gap = (u - us[i]) * (u - us[i]) + (v - vs[i]) * (v - vs[i])
        gaps[i] = gap if gap < gaps[i] else gaps[i]


@kernel
def _pick_points(
    images: Pair,
    lens: Lens,
    errors: Errors,
    corners: Floats,
    taken: Floats,
    spacing: float,
    noise: float,
    found: Floats,
    patch: Floats,
) -> int:
    """Take the strongest corners that are far from all others, then closer ones if too few are."""
    centre, values, rows = errors
    count = 0
    us = corners[:, 0].copy()
    vs = corners[:, 1].copy()
    gaps = np.full(len(corners), math.inf)
    for u, v in taken:
        _narrow_gaps(us, vs, u, v, gaps)
    for share in (0.9, 0.6, 0.35):
        for index in range(len(corners)):
            u, v = pair(corners[index])
            if count == len(found):
                return count
            if u < 0 or gaps[index] < (share * spacing) ** 2:
                continue
            corners[index, 0] = -1.0  # tried
            disparity = search_disparity(images, lens, u, v, patch)
            if math.isnan(disparity):
                continue
            level = finest_level(images, u, v, noise, patch)
            slant_sigma = min(0.2, (2 * disparity + 6) / lens[0]) * 3 / lens[4]
            terms = row_terms(centre, u, v, disparity)
            disparity, variance, slant_u, slant_v, row_error, row_variance = refine_disparity(
                images,
                lens,
                level,
                (u, v),
                (disparity, 0.0, 0.0, combined(terms, values)),
                slant_sigma,
                4,
                noise,
                patch,
            )
            disparity -= combined(disparity_terms(centre, u, v, disparity), values)
            if disparity > -0.3 and variance < 0.5:
                note_row(rows, terms, row_error, row_variance)
                put(found[count], (u, v, slant_u, slant_v, disparity, variance, float(level)))
                _narrow_gaps(us, vs, u, v, gaps)
                count += 1
    return count


@inlined
def _add_sighting(
    landmark: Record, row: int, pixel: Pixel, noise: Symmetric, stereo: tuple[float, float], floor: float
) -> None:
    disparity, variance = stereo
    uu, uv, vv = invert_symmetric((noise[0] + floor, noise[1], noise[2] + floor))
    disparity, weight = (0.0, 0.0) if math.isnan(disparity) else (disparity, 1 / (variance + floor))
    put(landmark.sightings[row], (pixel[0], pixel[1], disparity, uu, uv, vv, weight))
    landmark.keyframes |= 1 << row


@lean_kernel
def _record(
    landmarks: Records,
    pictures: Image,
    images: Pair,
    lens: Lens,
    errors: Errors,
    T: Floats,
    matches: Records,
    row: int,
    noises: tuple[float, float],
    patch: Floats,
) -> None:
    centre, values, rows = errors
    noise, floor = noises
    for index, match in enumerate(matches):
        if not match.inlier:
            continue
        prefetch(landmarks, matches[min(index + 1, len(matches) - 1)].slot, RECORD_BYTES)
        landmark = landmarks[match.slot]
        u, v = pair(match.raw_pixel)
        expected = lens[0] * lens[4] * landmark.point[3] / seen_from(T, landmark)[2]
        slant_u, slant_v = slant_in(T, landmark)
        offset = combined(disparity_terms(centre, u, v, expected), values)
        terms = row_terms(centre, u, v, expected)
        guess = expected + offset, slant_u, slant_v, combined(terms, values)
        disparity, variance, slant_u, slant_v, row_error, row_variance = refine_disparity(
            images, lens, landmark.level, (u, v), guess, 0.02 / lens[4], 1, noise, patch
        )
        _add_sighting(landmark, row, pair(match.pixel), vector(match.noise), (disparity - offset, variance), floor)
        if not math.isnan(disparity):
            note_row(rows, terms, row_error, row_variance)
            if match.is_stretched:
                take_picture(landmark, pictures[match.slot], images[0], images[2], T, (u, v, slant_u, slant_v))


@lean_kernel
def _create(
    landmarks: Records,
    pictures: Image,
    images: Pair,
    lens: Lens,
    errors: Errors,
    T: Floats,
    keyframe: tuple[int, int, float],
    blank: Records,
    first_id: int,
    slots: Ints,
    points: Floats,
) -> None:
    fx, fy, cx, cy, baseline = lens
    frame, row, floor = keyframe
    for index, slot in enumerate(slots):
        u, v, slant_u, slant_v, disparity, variance, level = points[index]
        landmarks[slot] = blank[0]
        landmark = landmarks[slot]
        landmark.id = first_id + index
        landmark.last_seen = frame
        landmark.level = level
        take_picture(landmark, pictures[slot], images[0], images[2], T, (u, v, slant_u, slant_v))
        u, v = distorted(errors[0], -errors[1][RADIAL], u, v)
        copy_pose(T, landmark.T_world_anchor)
        put(landmark.state, ((u - cx) / fx, (v - cy) / fy, disparity / (fx * baseline)))
        # The picture's own noise is half of a comparison's, and stays with the landmark.
        landmark.covariance[0, 0] = (variance / 2 + floor) / fx**2
        landmark.covariance[1, 1] = (variance / 2 + floor) / fy**2
        landmark.covariance[2, 2] = (variance + floor) / (fx * baseline) ** 2
        landmark.covariance[0, 2] = landmark.covariance[2, 0] = variance / 2 / (fx * fx * baseline)
        update_point(landmark)
        _add_sighting(landmark, row, (u, v), (variance, 0.0, variance), (disparity, variance), floor)
