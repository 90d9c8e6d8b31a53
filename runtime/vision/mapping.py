"""Keyframes: measure the tracked landmarks in stereo, and add new ones where the image has none."""

import math

import numpy as np

from runtime.core.arrays import Floats, Image, Ints, inlined, kernel, lean_kernel
from runtime.core.wide import prefetch
from runtime.values import StereoRig
from runtime.vision.algebra import (
    Lens,
    Symmetric,
    apart,
    column,
    copy_pose,
    dot,
    invert_symmetric,
    lens_of,
    rotate,
)
from runtime.vision.calibration import (
    IN_WINDOW,
    RADIAL,
    Centre,
    SelfCalibration,
    bulge,
    combined,
    disparity_terms,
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
from runtime.vision.pyramid import Pyramid
from runtime.vision.small_systems import inverse3
from runtime.vision.stereo import Pair, finest_level, refine_disparity, search_disparity
from runtime.vision.window import Window

_PARALLAX = 0.08  # travel between keyframes, as a share of the scene's depth; half of it costs more and is no better
_TURN = math.radians(6)
_SURVIVORS = 0.8
_STALE_FRAMES = 30
_MEASURE_EVERY = 2  # keyframes, for the calibration; twice as many if no frame is free
_FOUND = 7  # u, v, slant (2), disparity, its variance, level

Errors = tuple[Centre, Floats, Floats]  # of a `SelfCalibration`: its centre, values and rows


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
        self._taken = np.zeros((4 * wanted, 2))
        self._found = np.zeros((wanted, _FOUND))
        self._calibration = calibration
        self._unmeasured = 0
        self._errors: Errors = calibration.centre, calibration.values, calibration.rows
        self._blank = np.zeros(1, LANDMARK)
        self._pair: Pair = (self._right.pixels, self._right.pixels, self._right.layout)
        self._candidates: Floats = self._taken[:0]
        self._noise = self._floor = 0.0
        self._tracked = self._tracked_at_keyframe = self._keyframe_number = self._row = 0
        self._is_survey_due = self._is_adjustment_due = self._is_behind = False

    def wants_keyframe(self, T_world_camera: Floats, tracked: int, nearness: float, frame: int) -> bool:
        """`nearness` is the mean inverse depth of what is in view."""
        return bool(
            not self._tracked_at_keyframe
            or tracked < _SURVIVORS * self._tracked_at_keyframe
            or _has_new_view(self.window.newest, T_world_camera, nearness)
            or (frame - self._keyframe_number > _STALE_FRAMES and tracked < self._wanted / 2)
        )

    def look(self, left: Pyramid, right: Image, matches: Records, noise: float) -> None:
        """Take the images of a coming keyframe. `left` must stay as it is until the next `catch_up`."""
        self._right.fill(right, levels=2)
        self._pair = left.pixels, self._right.pixels, left.layout
        self._noise = noise
        self._tracked = _inlier_pixels(matches, self._taken)
        has_room = self._wanted - self._tracked >= self._wanted / 20
        self._candidates = self.corners.find(left, noise) if has_room else self._taken[:0]

    def survey(self) -> Floats:
        """New stereo points in those images, away from the tracked ones."""
        room = self._found[: max(self._wanted - self._tracked, 0)]
        taken = self._taken, self._tracked, self._spacing
        images = self._pair, self._lens, self._errors
        return room[: _pick_points(*images, self._candidates, *taken, self._noise, room, self._patch)]

    def add_keyframe(
        self, T_world_camera: Floats, matches: Records, floor: float, frame: int, rolled: Rolled | None
    ) -> int:
        """Store the inliers' sightings in those images. Gives the keyframe's row in the window."""
        landmarks = self._map.landmarks
        pictures = self._map.pictures
        row = self.window.add(T_world_camera, rolled)
        _record(
            landmarks,
            pictures,
            self._pair,
            self._lens,
            T_world_camera,
            matches,
            row,
            self._errors,
            (self._noise, floor),
            self._patch,
        )
        self.window.is_member[matches["slot"]] = True
        self._is_behind = self._is_adjustment_due
        self._is_adjustment_due = True
        self._keyframe_number = frame
        self._row = row
        self._floor = floor
        self._is_survey_due = True
        self._unmeasured += 1
        return row

    def add_landmarks(self, points: Floats) -> Ints:
        """Give the newest keyframe the points of its survey. Gives their slots."""
        landmarks = self._map.landmarks
        slots = self._map.spare_slots(len(points))
        T = self.window.newest
        _blank(landmarks, self._blank, slots, self._map.next_id, self._keyframe_number)
        self.window.is_member[slots] = True
        _create(
            landmarks,
            self._map.pictures,
            self._pair,
            self._lens,
            self._errors,
            T,
            slots,
            points,
            self._row,
            self._floor,
        )
        self._map.next_id += len(slots)
        self._tracked_at_keyframe = self._tracked + len(slots)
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


@kernel
def _motion_between(before: Floats, after: Floats) -> Floats:
    """after before^-1. The transpose would not do for the inverse: its rounding grows with each use."""
    back = inverse3(before)
    motion = np.eye(4)
    for j in range(3):
        motion[0, j], motion[1, j], motion[2, j] = rotate(after, column(back, j))
    moved = rotate(motion, column(before, 3))
    for i in range(3):
        motion[i, 3] = after[i, 3] - moved[i]
    return motion


@lean_kernel
def _has_new_view(last: Floats, now: Floats, nearness: float) -> bool:
    trace = dot(column(last, 0), column(now, 0)) + dot(column(last, 1), column(now, 1))
    trace += dot(column(last, 2), column(now, 2))
    return apart(last, now) * nearness > _PARALLAX or trace < 1 + 2 * math.cos(_TURN)


@lean_kernel
def _inlier_pixels(matches: Records, out: Floats) -> int:
    count = 0
    for match in matches:
        if match.inlier:
            out[count, 0] = match.pixel[0]
            out[count, 1] = match.pixel[1]
            count = count + 1
    return count


@lean_kernel
def _narrow_gaps(us: Floats, vs: Floats, u: float, v: float, gaps: Floats) -> None:
    """`gaps` holds each corner's squared distance from the nearest point, which may now be (u, v)."""
    for i in range(len(gaps)):
        gap = (u - us[i]) * (u - us[i]) + (v - vs[i]) * (v - vs[i])
        gaps[i] = gap if gap < gaps[i] else gaps[i]


@kernel
def _pick_points(
    pair: Pair,
    lens: Lens,
    errors: Errors,
    corners: Floats,
    taken: Floats,
    tracked: int,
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
    for i in range(tracked):
        _narrow_gaps(us, vs, taken[i, 0], taken[i, 1], gaps)
    for share in (0.9, 0.6, 0.35):
        for index in range(len(corners)):
            u = us[index]
            v = vs[index]
            if count == len(found):
                return count
            if corners[index, 0] < 0 or gaps[index] < (share * spacing) ** 2:
                continue
            corners[index, 0] = -1.0
            disparity = search_disparity(pair, lens, u, v, patch)
            if math.isnan(disparity):
                continue
            level = finest_level(pair, u, v, noise, patch)
            deviation = min(0.2, (2 * disparity + 6) / lens[0]) * 3 / lens[4]
            terms = row_terms(centre, u, v, disparity)
            disparity, variance, slant_u, slant_v, row_error, row_variance = refine_disparity(
                pair, lens, level, (u, v), (disparity, 0.0, 0.0, combined(terms, values)), deviation, 4, noise, patch
            )
            disparity -= combined(disparity_terms(centre, u, v, disparity), values)
            if disparity > -0.3 and variance < 0.5:
                note_row(rows, terms, row_error, row_variance)
                point = found[count]
                point[0] = u
                point[1] = v
                point[2] = slant_u
                point[3] = slant_v
                point[4] = disparity
                point[5] = variance
                point[6] = level
                _narrow_gaps(us, vs, u, v, gaps)
                count += 1
    return count


@inlined
def _add_sighting(
    landmark: Record,
    row: int,
    u: float,
    v: float,
    noise: Symmetric,
    stereo: tuple[float, float],
    floor: float,
) -> None:
    seen = landmark.sightings[row]
    disparity, variance = stereo
    seen[0] = u
    seen[1] = v
    seen[3], seen[4], seen[5] = invert_symmetric((noise[0] + floor, noise[1], noise[2] + floor))
    seen[2], seen[6] = (0.0, 0.0) if math.isnan(disparity) else (disparity, 1 / (variance + floor))
    landmark.keyframes |= 1 << row


@lean_kernel
def _record(
    landmarks: Records,
    pictures: Image,
    pair: Pair,
    lens: Lens,
    T: Floats,
    matches: Records,
    row: int,
    errors: Errors,
    noises: tuple[float, float],
    patch: Floats,
) -> None:
    centre, values, rows = errors
    noise, floor = noises
    for index, match in enumerate(matches):
        if not match.inlier:
            continue
        coming = matches[min(index + 1, len(matches) - 1)]
        prefetch(landmarks, coming.slot, RECORD_BYTES)
        landmark = landmarks[match.slot]
        u = match.raw_pixel[0]
        v = match.raw_pixel[1]
        expected = lens[0] * lens[4] * landmark.point[3] / seen_from(T, landmark)[2]
        slant_u, slant_v = slant_in(T, landmark)
        offset = combined(disparity_terms(centre, u, v, expected), values)
        terms = row_terms(centre, u, v, expected)
        guess = expected + offset, slant_u, slant_v, combined(terms, values)
        disparity, variance, slant_u, slant_v, row_error, row_variance = refine_disparity(
            pair, lens, landmark.level, (u, v), guess, 0.02 / lens[4], 1, noise, patch
        )
        if not math.isnan(disparity):
            note_row(rows, terms, row_error, row_variance)
        pixel_noise = (match.noise[0], match.noise[1], match.noise[2])
        _add_sighting(landmark, row, match.pixel[0], match.pixel[1], pixel_noise, (disparity - offset, variance), floor)
        if match.is_stretched and not math.isnan(disparity):
            take_picture(landmark, pictures[match.slot], pair[0], pair[2], T, (u, v, slant_u, slant_v))


@lean_kernel
def _blank(landmarks: Records, blank: Records, slots: Ints, first_id: int, frame: int) -> None:
    for index, slot in enumerate(slots):
        landmarks[slot] = blank[0]
        landmarks[slot].id = first_id + index
        landmarks[slot].last_seen = frame


@lean_kernel
def _create(
    landmarks: Records,
    pictures: Image,
    pair: Pair,
    lens: Lens,
    errors: Errors,
    T: Floats,
    slots: Ints,
    points: Floats,
    row: int,
    floor: float,
) -> None:
    fx, fy, cx, cy, baseline = lens
    for index in range(len(slots)):
        landmark = landmarks[slots[index]]
        u, v, slant_u, slant_v, disparity, variance, level = points[index]
        landmark.level = level
        take_picture(landmark, pictures[slots[index]], pair[0], pair[2], T, (u, v, slant_u, slant_v))
        bent_u, bent_v = bulge(errors[0], u, v)
        u = u - errors[1][RADIAL] * bent_u
        v = v - errors[1][RADIAL] * bent_v
        copy_pose(T, landmark.T_world_anchor)
        landmark.state[0] = (u - cx) / fx
        landmark.state[1] = (v - cy) / fy
        landmark.state[2] = disparity / (fx * baseline)
        # The picture's own noise is half of a comparison's, and stays with the landmark.
        landmark.covariance[0, 0] = (variance / 2 + floor) / fx**2
        landmark.covariance[1, 1] = (variance / 2 + floor) / fy**2
        landmark.covariance[2, 2] = (variance + floor) / (fx * baseline) ** 2
        landmark.covariance[0, 2] = landmark.covariance[2, 0] = variance / 2 / (fx * fx * baseline)
        update_point(landmark)
        _add_sighting(landmark, row, u, v, (variance, 0.0, variance), (disparity, variance), floor)
