"""The stereo tracker: one frame in, landmarks with persistent ids and the camera's pose out."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from runtime.arrays import Bools, Floats, Image, Ints
from runtime.errors import InputError
from runtime.geometry import checked_rigid
from runtime.settings import Settings
from runtime.tracks import Tracks
from runtime.values import Odometry, StereoFrame, StereoRig
from runtime.vision.algebra import lens_of
from runtime.vision.buffers import TrackBuffers, write_inliers, write_newborn
from runtime.vision.landmarks import MATCH, LandmarkMap, Records
from runtime.vision.mapping import Mapper
from runtime.vision.matching import (
    PROVEN,
    describe_inliers,
    keep_score,
    match_landmarks,
    pick_likely,
    select_in_view,
    tally,
)
from runtime.vision.motion import MotionModel
from runtime.vision.patches import new_patch
from runtime.vision.pose import find_fine_pose, find_rough_pose
from runtime.vision.pyramid import Pyramid, estimate_noise
from runtime.vision.relocalise import Relocaliser

_MIN_INLIERS = 10
_MIN_TO_START = 20
_ROUGH_MATCHES = (16, 48)  # the larger sample is tried unless the smaller is nearly unanimous
_UNANIMOUS = 0.8
_SAME_VIEW = 0.01  # metres or radians of correction that bring no new landmarks into view
_RECOVERED_SHARE = 0.35  # of the landmarks in view must be found, to believe a pose after a loss
_RESTART_AFTER = 0.5  # seconds of usable images that match nothing
_MIN_FLOOR, _MAX_FLOOR = 0.03**2, 0.5**2
_TYPICAL_SURPRISE = 1.0


class TrackerSettings(Settings):
    landmarks: int = Field(default=180, ge=40, le=500)  # in view at once
    map_size: int = Field(default=3000, ge=1200, le=50_000)


class Tracker:
    """Odometry is used only if `T_base_camera` is given, and only to know where to look.

    While `may_restart` is true, a tracker that cannot find itself in its map goes on from a guessed
    pose, and counts that in `Tracks.restarts`.
    """

    def __init__(
        self, rig: StereoRig, T_base_camera: ArrayLike | None = None, settings: TrackerSettings | None = None
    ) -> None:
        settings = settings or TrackerSettings()
        self.rig = rig
        self.may_restart = True
        mount = None if T_base_camera is None else checked_rigid(T_base_camera, "T_base_camera")
        self._motion = MotionModel(mount)
        self._lens = lens_of(rig)
        self._map = LandmarkMap(settings.map_size)
        self._mapper = Mapper(rig, self._map, settings.landmarks)
        self._relocaliser = Relocaliser(rig, self._map)
        self._left = Pyramid(rig.width, rig.height)
        self._all_matches: Records = np.zeros(2 * settings.landmarks, MATCH)
        self._matches, self._few = self._all_matches[:0], np.zeros(max(_ROUGH_MATCHES), MATCH)
        self._out = TrackBuffers(2 * settings.landmarks)
        self._patch, self._histogram = new_patch(), np.zeros(1024, np.int32)
        self._noise = 0.0
        self._floor = 0.1**2  # pixel variance that the alignment cannot know of, such as lens errors
        self._frame_number = 0  # counts tracked frames, so that landmarks do not age in the dark
        self._last_t = -math.inf
        self._is_lost = False
        self._unmatched_since = math.inf
        self._restarts = 0

    @property
    def map_size(self) -> int:
        return len(self._map)

    @property
    def landmark_map(self) -> LandmarkMap:
        return self._map

    def remount(self, T_base_camera: Floats) -> None:
        """For a camera that moves on the base: where it is for the next frame."""
        self._motion.remount(T_base_camera)

    def looks(self, tracks: Tracks) -> tuple[Floats, Floats]:
        """For the newest tracks: the cosine of each viewing angle, and each age in frames."""
        out = np.zeros((2, len(tracks.ids)))
        describe_inliers(self._map.landmarks, self._matches, tracks.T_world_camera, out)
        return out[0], out[1]

    def sought(self) -> tuple[Floats, Bools]:
        """The homogeneous world points that the newest frame should have shown, and which it did."""
        return self._map.landmarks["point"][self._matches["slot"]], self._matches["inlier"].copy()

    def place(self, T_world_camera: Floats) -> None:
        """Before the first frame: start about here, in the world of the landmarks that it adopts."""
        self._motion.T_world_camera, self._is_lost = T_world_camera.copy(), True

    def adopt(self, records: Records, pictures: Image) -> Ints:
        """Add landmarks that were mapped before. Gives their new ids."""
        slots, ids = self._map.spare_slots(len(records)), self._map.next_id + np.arange(len(records))
        records["id"], records["last_seen"], records["hits"] = ids, self._frame_number, PROVEN
        records["is_adopted"] = True
        self._map.landmarks[slots], self._map.pictures[slots] = records, pictures
        self._map.next_id += len(records)
        return ids

    def track(self, frame: StereoFrame, odometry: Odometry | None = None) -> Tracks:
        left, right = self._checked(frame.left, "left"), self._checked(frame.right, "right")
        self._out.count = 0
        last_t, self._last_t = self._last_t, frame.t if math.isfinite(frame.t) else self._last_t
        if not last_t < frame.t < math.inf:
            reason = f"frame time {frame.t:.3f} s is not after {last_t:.3f} s: check the camera's clock"
            return self._out.tracks(frame.t, self._motion.T_world_camera, reason, self._restarts)
        self._mapper.catch_up()
        self._left.fill(left)
        self._noise = estimate_noise(left, self._histogram)

        guess = self._motion.predict(frame.t, odometry)
        pose = self._locate(guess, frame.t) if self._map.next_id else None
        reason = self._update_map(pose, right) if pose is not None else self._start_map(guess, right, frame.t)
        self._is_lost = bool(reason)
        pose = guess if pose is None else pose
        if not reason:
            self._motion.update(frame.t, pose, guess)
            self._frame_number += 1
            self._unmatched_since = math.inf
        return self._out.tracks(frame.t, pose, reason, self._restarts)

    def _checked(self, image: Image, side: str) -> Image:
        shape = (self.rig.height, self.rig.width)
        if not isinstance(image, np.ndarray) or image.shape != shape or image.dtype != np.uint8:
            found = f"{image.dtype} {image.shape}" if isinstance(image, np.ndarray) else type(image).__name__
            raise InputError(f"the {side} image is {found}: the rig needs a grey uint8 array {shape}")
        # One array type means one compiled version of each kernel.
        return np.require(image, requirements=["C", "W"])

    def _locate(self, guess: Floats, t: float) -> Floats | None:
        """Look around the predicted pose, then around the last one, then anywhere in the map."""
        pose = self._verify(guess, guess, is_doubtful=self._is_lost)
        if pose is None:
            pose = self._verify(self._motion.T_world_camera, guess, is_doubtful=True)
        if pose is None:
            found = self._relocaliser.guess(self._left, self._mapper.corners.find(self._left, self._noise))
            if found is not None and self._motion.could_reach(found, t):
                pose = self._verify(found, guess, is_doubtful=True)
        return None if pose is None or self._motion.wheels_deny(pose, guess) else pose

    def _verify(self, guess: Floats, predicted: Floats, is_doubtful: bool) -> Floats | None:
        """Match a few landmarks far around the guess, then all of them closely around the better pose."""
        if is_doubtful:
            self._map.asleep_until.fill(0)
        landmarks, self._matches = self._map.landmarks, self._select(guess)
        for size in _ROUGH_MATCHES:
            few = self._few[: pick_likely(landmarks, self._matches, self._few[:size])]
            self._match(guess, few, is_rough=True)
            pose = guess.copy()
            agreeing = find_rough_pose(landmarks, few, self._lens, pose)
            if agreeing >= _UNANIMOUS * size or len(few) < size:
                break
        if agreeing < _MIN_INLIERS / 2:
            pose = guess.copy()
        if guess is predicted and (alone := self._motion.reckoned(pose, predicted)) is not None:
            # If near landmarks still agree with the wheels, it is the majority that has moved.
            self._refine(still := alone.copy())
            if tally(landmarks, self._matches, still)[3] >= _MIN_INLIERS and not self._motion.surprises_wheels(
                still, alone
            ):
                return still
        if np.abs(pose - guess).max() > _SAME_VIEW:
            self._matches = self._select(pose)

        inliers, (expected, found, proven, near) = self._refine(pose), tally(landmarks, self._matches, pose)
        needed = max(_MIN_TO_START * 0.75, _RECOVERED_SHARE * expected) if is_doubtful else _MIN_INLIERS
        # A wrong pose can catch a few look-alikes, but most of what it finds disagrees with it.
        is_consistent = inliers >= 0.5 * found
        # Only landmarks that have proved to stand still may overrule the wheels, once there can be any.
        is_proven = near >= _MIN_INLIERS or proven >= max(0.9 * inliers, _MIN_TO_START) or self._frame_number <= PROVEN
        is_vouched = is_proven or not self._motion.surprises_wheels(pose, predicted)
        return pose if inliers >= needed and is_consistent and is_vouched else None

    def _refine(self, pose: Floats) -> int:
        self._match(pose, self._matches, is_rough=False)
        return find_fine_pose(self._map.landmarks, self._matches, self._lens, self._floor, pose)

    def _select(self, pose: Floats) -> Records:
        landmarks, layout = self._map.landmarks, self._left.layout
        count = select_in_view(
            landmarks, self._map.asleep_until, self._lens, layout, pose, self._frame_number, self._all_matches
        )
        return self._all_matches[:count]

    def _match(self, pose: Floats, matches: Records, is_rough: bool) -> None:
        match_landmarks(
            self._map.landmarks,
            self._map.pictures,
            self._left.pixels,
            self._left.layout,
            self._lens,
            pose,
            is_rough,
            self._noise,
            matches,
            self._patch,
        )

    def _update_map(self, pose: Floats, right: Image) -> str:
        landmarks, matches = self._map.landmarks, self._matches
        keep_score(landmarks, matches, self._frame_number)
        self._out.count, nearness = write_inliers(landmarks, matches, pose, self._floor, self._out.arrays)
        if self._mapper.wants_keyframe(pose, self._out.count, nearness, self._frame_number):
            surprise = np.median(matches["surprise"][matches["inlier"]]) / _TYPICAL_SURPRISE
            self._floor = min(max(self._floor * min(max(surprise, 0.8), 1.5), _MIN_FLOOR), _MAX_FLOOR)
            self._mapper.look(self._left, right, matches, self._noise)
            self._mapper.add_keyframe(pose, matches, self._floor, self._frame_number)
        return ""

    def _start_map(self, pose: Floats, right: Image, t: float) -> str:
        """Begin the first map, or a new one after a loss. Gives the reason if it does not."""
        self._matches = self._all_matches[:0]
        self._mapper.look(self._left, right, self._matches, self._noise)
        points = self._mapper.survey()
        if len(points) < _MIN_TO_START:
            self._unmatched_since = math.inf
            return self._why_unusable(len(points))
        if self._map.next_id:
            self._unmatched_since = min(self._unmatched_since, t)
            if not self.may_restart or t - self._unmatched_since < _RESTART_AFTER:
                return "the view matches no known landmarks: clear the view, or move the camera back"
            self._restarts += 1
            self._mapper.window.close()
        row = self._mapper.add_keyframe(pose, self._matches, self._floor, self._frame_number)
        slots = self._mapper.add_landmarks(points)
        self._out.count = write_newborn(self._map.landmarks, slots, row, 0, self._out.arrays)
        return ""

    def _why_unusable(self, points: int) -> str:
        brightness = float(self._left.levels[-1].mean())
        if brightness < 15:
            return f"the image is dark (mean {brightness:.0f} of 255): uncover the camera or add light"
        if brightness > 240:
            return f"the image is overexposed (mean {brightness:.0f} of 255): shorten the exposure"
        corners = len(self._mapper.corners.find(self._left, self._noise))
        if corners < 3 * _MIN_TO_START:
            return f"too little texture ({points} points, {_MIN_TO_START} needed): the view is bare or blurred"
        return (
            f"only {points} of {corners} corners match in the right image: "
            "check that it is clear, not swapped with the left, and that the calibration is not from another camera"
        )
