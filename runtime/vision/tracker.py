"""The stereo tracker: one frame in, landmarks with persistent ids and the camera's pose out."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from runtime.core.arrays import Floats, Image, packed
from runtime.core.geometry import checked_rigid
from runtime.core.settings import Settings
from runtime.errors import InputError
from runtime.values import Odometry, StereoFrame, StereoRig
from runtime.vision.algebra import largest_difference
from runtime.vision.buffers import TrackBuffers, write_inliers, write_newborn
from runtime.vision.calibration import OffsetCalibration, SelfCalibration
from runtime.vision.fitting import Fit, PoseFitter
from runtime.vision.health import RICH, exposure_problem, unmatched
from runtime.vision.landmarks import LandmarkMap
from runtime.vision.links import Rolled
from runtime.vision.mapping import Mapper
from runtime.vision.matching import PROVEN, describe_inliers, keep_score, median_surprise
from runtime.vision.motion import MotionModel
from runtime.vision.relocalise import Relocaliser
from runtime.vision.tracks import Tracks

MIN_INLIERS = 10  # landmarks that fix a pose
MIN_TO_START = 20  # stereo points that begin a map
_RECOVERED_INLIERS = 15  # landmarks, to believe a pose after a loss
_RECOVERED_SHARE = 0.35  # of the landmarks expected, the same
_SAME_WORLD = 0.02  # metres or radians between two parts of the map that still let them be one
_RESTART_AFTER = 0.5  # seconds of usable images that match nothing
_MIN_FLOOR = 0.03**2  # squared pixels that are added to each match's variance, at least
_MAX_FLOOR = 0.5**2  # and at most
_TYPICAL_SURPRISE = 1.0  # the median squared Mahalanobis distance that the floor is steered to


class TrackerSettings(Settings):
    landmarks: int = Field(default=180, ge=40, le=500)  # in view at once
    map_size: int = Field(default=3000, ge=1200, le=50_000)


class Tracker:
    """Odometry is used only if `T_base_camera` is given, and only to know where to look.

    While `may_restart` is true, a tracker that cannot find itself in its map goes on from a guessed
    pose, and counts that in `Tracks.restarts`. So it does when it goes back to the map from before a restart.
    """

    def __init__(
        self, rig: StereoRig, T_base_camera: ArrayLike | None = None, settings: TrackerSettings | None = None
    ) -> None:
        settings = settings or TrackerSettings()
        self.rig = rig
        self.may_restart = True
        mount = None if T_base_camera is None else checked_rigid(T_base_camera, "T_base_camera")
        self._motion = MotionModel(mount)
        self._map = LandmarkMap(settings.map_size)
        self.calibration = OffsetCalibration(rig) if mount is None else SelfCalibration(rig)
        self._mapper = Mapper(rig, self._map, self.calibration, settings.landmarks)
        self._fitter = PoseFitter(rig, self._map, self.calibration, 2 * settings.landmarks)
        self._relocaliser = Relocaliser(rig, self._map, self._fitter)
        self._out = TrackBuffers(2 * settings.landmarks)
        self._frame_number = 0  # counts tracked frames, so that landmarks do not age in the dark
        self._last_t = -math.inf
        self._is_lost = False
        self._is_caught_up = False
        self._unmatched_since = math.inf
        self._restarts = 0
        self._points_in_view = 0

    @property
    def map_size(self) -> int:
        return len(self._map)

    @property
    def landmark_map(self) -> LandmarkMap:
        return self._map

    def remount(self, T_base_camera: Floats) -> None:
        """For a camera that moves on the base: where it is for the next frame."""
        self._motion.remount(T_base_camera)

    def angles_and_ages(self, tracks: Tracks) -> tuple[Floats, Floats]:
        """For the newest tracks: the cosine of each viewing angle, and each age in frames."""
        out = np.zeros((2, len(tracks.ids)))
        describe_inliers(self._map.landmarks, self._fitter.matches, tracks.T_world_camera, out)
        return out[0], out[1]

    def trust_pose(self) -> None:
        """For a route that starts here. This tracker carries no uncertainty that it could drop."""

    def track(self, frame: StereoFrame, odometry: Odometry | None = None) -> Tracks:
        left = self._checked(frame.left, "left")
        right = self._checked(frame.right, "right")
        self._out.count = 0
        last_t = self._last_t
        self._last_t = frame.t if math.isfinite(frame.t) else self._last_t
        if not last_t < frame.t < math.inf:
            reason = f"frame time {frame.t:.3f} s is not after {last_t:.3f} s: check the camera's clock"
            return self._out.tracks(frame.t, self._motion.T_world_camera, reason, self._restarts)
        self.use_pause()
        self._is_caught_up = False
        self._fitter.look(left, self._frame_number)

        guess = self._motion.predict(frame.t, odometry)
        pose, reason = self._follow(guess, right, frame.t)
        self._is_lost = bool(reason)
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
        return packed(image)

    def use_pause(self) -> None:
        """Do now what the next `track` would otherwise begin with, so that it answers sooner."""
        if not self._is_caught_up:
            self._catch_up()
        self._is_caught_up = True

    def _catch_up(self) -> None:
        """The work that the last frame left, while its image is still at hand."""
        if (shift := self._mapper.catch_up()) is not None:
            self._shift(shift)

    def _shift(self, T_new_old: Floats) -> None:
        """The map has moved, and the camera with it."""
        self._motion.T_world_camera = T_new_old @ self._motion.T_world_camera

    def _follow(self, guess: Floats, right: Image, t: float) -> tuple[Floats, str]:
        """Gives the pose, and the reason if it is only the guess."""
        if self._map.has_begun and (pose := self._locate(guess, t)) is not None:
            return pose, self._update_map(pose, right)
        return guess, self._start_map(guess, right, t)

    def _locate(self, guess: Floats, t: float) -> Floats | None:
        """Look around the predicted pose, then around the last one, then anywhere in the map."""
        is_stale = self._motion.is_stale(t)
        if (fit := self._fit_near(guess, is_uncertain=self._is_lost or is_stale)) is None:
            return self._search(guess, t, hint=None)
        # On a repeating pattern something fits near any guess, so one from a stale guess must beat all others.
        return self._search(guess, t, hint=fit) if is_stale else fit.T_world_camera

    def _fit_near(self, guess: Floats, is_uncertain: bool) -> Fit | None:
        fit = self._fit_around(guess, guess, is_uncertain)
        fit = fit or self._fit_around(self._motion.T_world_camera, guess, is_uncertain=True)
        return None if fit is None or self._motion.wheels_deny(fit.T_world_camera, guess) else fit

    def _fit_around(self, guess: Floats, predicted: Floats, is_uncertain: bool) -> Fit | None:
        if is_uncertain:
            self._map.open(self._map.part)
        pose = self._fitter.rough(guess)
        if guess is predicted and (alone := self._motion.reckoned(pose, predicted)) is not None:
            # If near landmarks still agree with the wheels, it is the majority that has moved.
            still = self._fitter.refine(alone)
            if still.near >= MIN_INLIERS and not self._motion.surprises_wheels(still.T_world_camera, alone):
                return still
        fit = self._fitter.fine(pose)
        needed = max(_RECOVERED_INLIERS, _RECOVERED_SHARE * fit.expected) if is_uncertain else MIN_INLIERS
        return fit if fit.inliers >= needed and fit.is_consistent and self._is_vouched(fit, predicted) else None

    def _is_vouched(self, fit: Fit, predicted: Floats) -> bool:
        """Only landmarks that have proved to stand still may overrule the wheels, once there can be any."""
        is_proven = fit.near >= MIN_INLIERS or fit.proven >= max(0.9 * fit.inliers, MIN_TO_START)
        is_early = self._frame_number <= PROVEN
        return is_proven or is_early or not self._motion.surprises_wheels(fit.T_world_camera, predicted)

    def _search(self, guess: Floats, t: float, hint: Fit | None) -> Floats | None:
        """A part of the map from before a restart has its own world. Unless they agree, going back is a restart too."""

        def is_same_world(pose: Floats) -> bool:
            return largest_difference(pose, guess) < _SAME_WORLD

        def is_possible(pose: Floats, is_in_open_part: bool) -> bool:
            if is_in_open_part:
                return self._motion.could_reach(pose, t) and not self._motion.wheels_deny(pose, guess)
            return self.may_restart or is_same_world(pose)

        part = self._map.part
        if (fit := self._relocaliser.find(is_possible, hint)) is None:
            return None
        if self._map.part == part:
            return fit.T_world_camera if self._is_vouched(fit, guess) else None
        if is_same_world(fit.T_world_camera):
            self._map.absorb(part)
        else:
            self._restarts += 1
            self._mapper.window.close()
            self._motion.jump(fit.T_world_camera)
        return fit.T_world_camera

    def _update_map(self, pose: Floats, right: Image) -> str:
        landmarks = self._map.landmarks
        matches = self._fitter.matches
        keep_score(landmarks, matches, self._frame_number)
        self._out.count, nearness = write_inliers(landmarks, matches, pose, self._fitter.floor, self._out.arrays)
        if self._wants_keyframe(pose, nearness):
            if self._out.count >= MIN_INLIERS:
                surprise = median_surprise(matches) / _TYPICAL_SURPRISE
                self._fitter.floor = min(max(self._fitter.floor * min(max(surprise, 0.8), 1.5), _MIN_FLOOR), _MAX_FLOOR)
            self._mapper.look(self._fitter.left, right, matches, self._fitter.noise)
            self._add_keyframe(pose)
        return ""

    def _wants_keyframe(self, pose: Floats, nearness: float) -> bool:
        return self._mapper.wants_keyframe(pose, self._out.count, nearness, self._frame_number)

    def _add_keyframe(self, pose: Floats) -> int:
        fitter = self._fitter
        return self._mapper.add_keyframe(pose, fitter.matches, fitter.floor, self._frame_number, self._rolled())

    def _rolled(self) -> Rolled | None:
        """This tracker's map owes nothing to the wheels."""
        return None

    def _start_map(self, pose: Floats, right: Image, t: float) -> str:
        """Begin the first map, or a new one after a loss. Gives the reason if it does not."""
        matches = self._fitter.matches = self._fitter.matches[:0]
        self._mapper.look(self._fitter.left, right, matches, self._fitter.noise)
        points = self._mapper.survey()
        self._points_in_view = len(points)
        if reason := self._why_no_start(len(points), right):
            self._unmatched_since = math.inf
            return reason
        if self._map.has_begun:
            self._unmatched_since = min(self._unmatched_since, t)
            if not self.may_restart or t - self._unmatched_since < _RESTART_AFTER:
                return "the view matches no known landmarks: clear the view, or move the camera back"
            self._restarts += 1
            self._mapper.window.close()
            self._map.open(self._map.new_part())
        row = self._add_keyframe(pose)
        self._map.has_begun = True
        slots = self._mapper.add_landmarks(points)
        self._out.count = write_newborn(self._map.landmarks, slots, row, self._out.arrays)
        return ""

    def _why_no_start(self, points: int, right: Image) -> str:
        if points >= MIN_TO_START:
            return ""
        if problem := exposure_problem(float(self._fitter.left.levels[-1].mean())):
            return problem
        if (corners := len(self._corners())) < RICH:
            return f"too little texture ({points} points, {MIN_TO_START} needed): the view is bare or blurred"
        return unmatched(points, corners)

    def _corners(self) -> Floats:
        return self._mapper.corners.find(self._fitter.left, self._fitter.noise)
