"""Keyframes: measure the tracked landmarks in stereo, and add new ones where the image has none."""

import math

import numpy as np

from runtime.arrays import Floats, Image, Ints, inlined, lean_kernel
from runtime.values import StereoRig
from runtime.vision.algebra import Lens, Symmetric, copy_pose, invert_symmetric, lens_of
from runtime.vision.corners import CornerFinder
from runtime.vision.landmarks import LandmarkMap, Record, Records, seen_from, take_picture, update_point
from runtime.vision.matching import slant_in
from runtime.vision.patches import new_patch
from runtime.vision.pyramid import Pyramid
from runtime.vision.stereo import Pair, finest_level, refine_disparity, search_disparity
from runtime.vision.window import Window

_PARALLAX = 0.04  # travel between keyframes, as a share of the scene's depth
_TURN = math.radians(6)
_SURVIVORS = 0.8
_STALE_FRAMES = 30
_FOUND = 7  # u, v, slant (2), disparity, its variance, level


class Mapper:
    def __init__(self, rig: StereoRig, landmark_map: LandmarkMap, wanted: int) -> None:
        self._map, self._wanted, self._lens = landmark_map, wanted, lens_of(rig)
        self.window = Window(landmark_map.landmarks, self._lens)
        self.corners = CornerFinder(rig)
        self._right = Pyramid(rig.width, rig.height)
        self._spacing = math.sqrt(rig.width * rig.height / wanted)
        self._patch = new_patch()
        self._taken = np.zeros((4 * wanted, 2))
        self._found = np.zeros((wanted, _FOUND))
        self._tracked_at_keyframe = 0
        self._keyframe_number = 0

    def wants_keyframe(self, T_world_camera: Floats, tracked: int, nearness: float, frame: int) -> bool:
        """`nearness` is the mean inverse depth of what is in view."""
        last = self.window.newest
        return bool(
            tracked < _SURVIVORS * self._tracked_at_keyframe
            or math.dist(last[:3, 3], T_world_camera[:3, 3]) * nearness > _PARALLAX
            or np.vdot(last[:3, :3], T_world_camera[:3, :3]) < 1 + 2 * math.cos(_TURN)
            or (frame - self._keyframe_number > _STALE_FRAMES and tracked < self._wanted / 2)
        )

    def survey(self, left: Pyramid, right: Image, matches: Records, noise: float) -> Floats:
        """New stereo points, away from the inliers among `matches`."""
        self._right.fill(right, levels=2)
        tracked = matches["pixel"][matches["inlier"]]
        room = self._wanted - len(tracked)
        if room < self._wanted / 20:
            return self._found[:0]
        self._taken[: len(tracked)] = tracked
        count = _pick_points(
            (left.pixels, self._right.pixels, left.layout),
            self._lens,
            self.corners.find(left, noise),
            self._taken,
            len(tracked),
            self._spacing,
            noise,
            self._found[:room],
            self._patch,
        )
        return self._found[:count]

    def add_keyframe(
        self,
        left: Pyramid,
        T: Floats,
        matches: Records,
        points: Floats,
        noise: float,
        floor: float,
        frame: int,
    ) -> tuple[Ints, int]:
        """Store the inliers' sightings and the `points` of the last survey. Gives their slots and the window row."""
        landmarks, pictures = self._map.landmarks, self._map.pictures
        pair, row = (left.pixels, self._right.pixels, left.layout), self.window.add(T)
        _record(landmarks, pictures, pair, self._lens, T, matches, row, noise, floor, self._patch)
        slots = self._map.spare_slots(len(points))
        landmarks[slots] = 0
        landmarks["id"][slots] = self._map.next_id + np.arange(len(slots))
        landmarks["last_seen"][slots] = frame
        _create(landmarks, pictures, pair, self._lens, T, slots, points, row, floor)
        self._map.next_id += len(slots)
        self._tracked_at_keyframe = int(np.count_nonzero(matches["inlier"])) + len(slots)
        self._keyframe_number = frame
        return slots, row


@lean_kernel
def _pick_points(
    pair: Pair,
    lens: Lens,
    corners: Floats,
    taken: Floats,
    tracked: int,
    spacing: float,
    noise: float,
    found: Floats,
    patch: Floats,
) -> int:
    """Take the strongest corners that are far from all others, then closer ones if too few are."""
    count = 0
    for share in (0.9, 0.6, 0.35):
        for corner in corners:
            u, v = corner[0], corner[1]
            if count == len(found):
                return count
            nearest = math.inf
            for i in range(tracked + count):
                nearest = min(nearest, (taken[i, 0] - u) ** 2 + (taken[i, 1] - v) ** 2)
            if u < 0 or nearest < (share * spacing) ** 2:
                continue
            corner[0] = -1.0
            disparity = search_disparity(pair, lens, u, v, patch)
            if math.isnan(disparity):
                continue
            level = finest_level(pair, u, v, noise, patch)
            deviation = min(0.2, (2 * disparity + 6) / lens[0]) * 3 / lens[4]
            disparity, variance, slant_u, slant_v = refine_disparity(
                pair, lens, level, (u, v), (disparity, 0.0, 0.0), deviation, 4, noise, patch
            )
            if disparity > -0.3 and variance < 0.5:
                point = found[count]
                point[0], point[1], point[2], point[3] = u, v, slant_u, slant_v
                point[4], point[5], point[6] = disparity, variance, level
                taken[tracked + count, 0], taken[tracked + count, 1] = u, v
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
    seen, (disparity, variance) = landmark.sightings[row], stereo
    seen[0], seen[1] = u, v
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
    noise: float,
    floor: float,
    patch: Floats,
) -> None:
    for match in matches:
        if not match.inlier:
            continue
        landmark, u, v = landmarks[match.slot], match.pixel[0], match.pixel[1]
        expected = lens[0] * lens[4] * landmark.point[3] / seen_from(T, landmark)[2]
        slant_u, slant_v = slant_in(T, landmark)
        disparity, variance, slant_u, slant_v = refine_disparity(
            pair, lens, landmark.level, (u, v), (expected, slant_u, slant_v), 0.02 / lens[4], 1, noise, patch
        )
        pixel_noise = (match.noise[0], match.noise[1], match.noise[2])
        _add_sighting(landmark, row, u, v, pixel_noise, (disparity, variance), floor)
        if match.is_stretched and not math.isnan(disparity):
            take_picture(landmark, pictures[match.slot], pair[0], pair[2], T, (u, v, slant_u, slant_v))


@lean_kernel
def _create(
    landmarks: Records,
    pictures: Image,
    pair: Pair,
    lens: Lens,
    T: Floats,
    slots: Ints,
    points: Floats,
    row: int,
    floor: float,
) -> None:
    fx, fy, cx, cy, baseline = lens
    for index in range(len(slots)):
        landmark, (u, v, slant_u, slant_v, disparity, variance, level) = (
            landmarks[slots[index]],
            points[index],
        )
        landmark.level = level
        copy_pose(T, landmark.T_world_anchor)
        landmark.state[0], landmark.state[1] = (u - cx) / fx, (v - cy) / fy
        landmark.state[2] = disparity / (fx * baseline)
        # The picture's own noise is half of a comparison's, and stays with the landmark.
        landmark.covariance[0, 0] = (variance / 2 + floor) / fx**2
        landmark.covariance[1, 1] = (variance / 2 + floor) / fy**2
        landmark.covariance[2, 2] = (variance + floor) / (fx * baseline) ** 2
        landmark.covariance[0, 2] = landmark.covariance[2, 0] = variance / 2 / (fx * fx * baseline)
        update_point(landmark)
        _add_sighting(landmark, row, u, v, (variance, 0.0, variance), (disparity, variance), floor)
        take_picture(landmark, pictures[slots[index]], pair[0], pair[2], T, (u, v, slant_u, slant_v))
