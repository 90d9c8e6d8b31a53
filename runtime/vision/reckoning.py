"""The tracker of a wheeled robot: one estimate from landmarks, wheels and gyro, which goes on through a bare view."""

import math
from dataclasses import replace

import numpy as np

from runtime.core.arrays import Floats, Image
from runtime.values import Odometry, StereoFrame, StereoRig
from runtime.vision.algebra import largest_difference, moved_camera
from runtime.vision.calibration import WHEEL_SCALE
from runtime.vision.fitting import Fit
from runtime.vision.floor import FloorTracker
from runtime.vision.health import CameraHealth
from runtime.vision.links import Rolled
from runtime.vision.loose_map import LooseMap
from runtime.vision.matching import PROVEN
from runtime.vision.pose import position_sigma
from runtime.vision.prior import FEWEST_TO_STEER, Prior
from runtime.vision.pyramid import Pyramid
from runtime.vision.tracker import MIN_INLIERS, MIN_TO_START, Tracker, TrackerSettings
from runtime.vision.tracks import Tracks
from runtime.vision.wheeled_motion import WheeledMotion

_AMPLE = 40  # inliers that fix the pose without the wheels
_FIRM = 0.01  # metres of sigma; landmarks along one line, or all far off, leave more however many they are
_EXACT = 0.0015  # metres of sigma, under which the wheels have nothing to add
_WARINESS = 10.0  # far landmarks and sliding edges overstate what they know, so they must disagree this much more
_AGREED = 0.5  # of the inliers of a free fit must fit the wheels' prior too, or else the wheels are wrong
_MISSED = 20  # proven landmarks that cannot all vanish at once from an honest view
_MISSED_SHARE = 0.75  # of those sought, the same
_PATIENCE = 3.0  # seconds after which a view that has turned bare at once is taken to be so
_LOOSE = 0.004  # metres of sigma, which put a landmark some pixels from its older neighbours
_SETTLING_DISTANCE = 2.0  # metres on landmarks, which teach the filter about all that it will learn of the wheels
_FLOOR_WORTH = 10  # landmarks that tell about as much as the floor does
_SURVEY_PERIOD = 4  # frames between searches for new landmarks, while there are few


class ReckoningTracker(Tracker):
    """Without odometry it is a plain `Tracker`. It is lost if the camera does not work, or contradicts the map."""

    _motion: WheeledMotion

    def __init__(self, rig: StereoRig, T_base_camera: Floats, settings: TrackerSettings | None = None) -> None:
        super().__init__(rig, T_base_camera, settings)
        self._motion = WheeledMotion(T_base_camera)
        self._health = CameraHealth(rig.width, rig.height)
        self._loose = LooseMap(rig, self._map, self._mapper.window, self._fitter, self._relocaliser)
        self._floor = FloorTracker(rig)
        self._right = Pyramid(rig.width, rig.height)
        self._inliers = 0
        self._surveyed_at = 0
        self._leans = False
        self._has_floor = False
        self._is_blended = False
        self._tracked_distance = 0.0
        self._tracked_t = math.inf

    def trust_pose(self) -> None:
        """For a route that starts here: what reckoning has left uncertain no longer matters."""
        self._motion.filter.restart()
        self._loose.drop_firm()

    def track(self, frame: StereoFrame, odometry: Odometry | None = None) -> Tracks:
        self._motion.gyro = frame.gyro
        self._leans = False
        self._is_blended = False
        tracks = super().track(frame, odometry)
        if tracks.lost or not self._motion.is_informed:
            return tracks
        is_reckoned = len(tracks.ids) < MIN_INLIERS
        self._tracked_t = frame.t
        self._tracked_distance = 0.0 if is_reckoned else self._tracked_distance + math.hypot(*self._motion.step[:2])
        if self._tracked_distance > _SETTLING_DISTANCE:
            self._motion.filter.settle()
            self._loose.settle()
        if not (is_reckoned or self._leans or self._is_blended):
            return tracks
        return replace(
            tracks, is_reckoned=is_reckoned, leans_on_wheels=True, uncertainty=self._motion.filter.uncertainty
        )

    def _catch_up(self) -> None:
        motion = self._motion
        before = self._map.next_id
        super()._catch_up()
        motion.filter.wheel_scale = float(self.calibration.values[WHEEL_SCALE])
        if born := self._map.next_id - before:
            if self._inliers < MIN_INLIERS and motion.filter.uncertainty > _LOOSE:
                self._loose.begin(self._frame_number - 1)
            motion.filter.hand_over(born / (born + self._inliers + _FLOOR_WORTH * self._has_floor))
        if self._loose.is_open and not self._is_lost:
            self._loose.note(motion.filter.covariance, math.hypot(*motion.step[:2]))
            if (shift := self._loose.rejoin(motion.T_world_camera)) is not None:
                self._shift(shift)
                motion.filter.settle()

    def _follow(self, guess: Floats, right: Image, t: float) -> tuple[Floats, str]:
        self._health.note_motion(self._motion.step)
        if not (self._motion.is_informed and self._map.has_begun):
            return super()._follow(guess, right, t)
        free = self._fit_near(guess, is_uncertain=self._is_lost)
        information = self._fitter.information(free.T_world_camera) if free else None
        sigma = math.inf if information is None else position_sigma(information)
        if free and free.inliers >= _AMPLE:
            return self._take_free(free, guess, right, sigma > _EXACT, information)
        prior, floor_information = self._align_floor(guess)
        fit = self._fitter.with_prior(prior)
        if free and sigma < _FIRM and fit.inliers < _AGREED * free.inliers:  # a shove, or wheels that slip
            return self._take_free(self._fitter.fine(free.T_world_camera), guess, right)
        if self._is_contradicted(fit):
            if self._search(guess, t, hint=None) is not None and self._fitter.newest:
                return self._take_free(self._fitter.newest, guess, right)
            reason = self._start_map(guess, right, t)
            if not (reason and t - self._tracked_t > _PATIENCE and self._points_in_view < MIN_TO_START):
                return guess, reason
            fit = self._fitter.with_prior(prior)
        if fit.inliers < MIN_INLIERS and (problem := self._camera_problem(right)):
            return guess, problem
        return self._take_blended(fit, guess, right, floor_information)

    def _take_free(
        self, fit: Fit, guess: Floats, right: Image, may_blend: bool = False, information: Floats | None = None
    ) -> tuple[Floats, str]:
        """A pose from landmarks alone, which may overrule the wheels."""
        motion = self._motion
        pose = fit.T_world_camera
        self._health.forget()
        self._floor.T_world_key = None
        self._has_floor = False
        information = motion.planar_information(self._fitter.information(pose) if information is None else information)
        offset = motion.offset(guess, pose)
        if motion.filter.is_surprised(offset, information / (1 + may_blend * _WARINESS)):
            motion.filter.inflate(offset)
        elif may_blend:
            fit = self._fitter.blend(motion.prior(guess))
            self._is_blended = True
            offset = motion.offset(guess, fit.T_world_camera)
        pose = self._correct(fit, guess, offset, information)
        return pose, self._update_map(pose, right)

    def _take_blended(self, fit: Fit, guess: Floats, right: Image, floor_information: Floats) -> tuple[Floats, str]:
        motion = self._motion
        pose = fit.T_world_camera
        self._leans = True
        of_landmarks = self._fitter.information(pose) * (fit.inliers >= FEWEST_TO_STEER)
        information = motion.planar_information(of_landmarks + floor_information)
        pose = self._correct(fit, guess, motion.offset(guess, pose), information)
        if self._floor.is_stale(pose):
            self._right.fill(right, levels=2)
            self._floor.renew(self._right.levels[1], pose, motion.T_base_camera)
            motion.filter.hand_over(_FLOOR_WORTH / (_FLOOR_WORTH + fit.inliers))
        return pose, self._update_map(pose, right)

    def _align_floor(self, guess: Floats) -> tuple[Prior, Floats]:
        """Fuses the motion prior with the ground-plane alignment. Also gives that alignment's own information."""
        prior = self._motion.prior(guess)
        self._floor.look(self._fitter.left.levels[1], self._fitter.noise)
        self._has_floor = False
        if found := self._floor.align(prior):
            twist, information = found
            pose = moved_camera(guess, twist)
            # A shadow or a reflection can move over the floor, so the floor never overrules the wheels.
            self._has_floor = self._motion.filter.could_be(self._motion.offset(guess, pose))
            if self._has_floor:
                return (pose, np.linalg.inv(prior[2] + information), prior[2] + information), information
            self._floor.T_world_key = None
        return prior, np.zeros((6, 6))

    def _is_contradicted(self, fit: Fit) -> bool:
        """As when the lens is covered, or the robot is lifted or shoved."""
        landmarks = self._map.landmarks
        slots = self._fitter.matches["slot"][~self._fitter.matches["inlier"]]
        missed = np.count_nonzero((landmarks["misses"][slots] == 0) & (landmarks["hits"][slots] >= PROVEN))
        return bool(missed >= max(_MISSED, _MISSED_SHARE * (missed + fit.inliers)))

    def _camera_problem(self, right: Image) -> str:
        return self._health.problem(self._fitter.left, right, self._fitter.noise, self._corners())

    def _why_no_start(self, points: int, right: Image) -> str:
        if points < MIN_TO_START and self._motion.is_informed:
            problem = self._camera_problem(right)
            if problem or self.may_restart or not self._map.has_begun:
                return problem
        return super()._why_no_start(points, right)

    def _correct(self, fit: Fit, guess: Floats, offset: Floats, information: Floats) -> Floats:
        """Gives the pose, moved with all that was mapped on dead reckoning if the filter now knows that better."""
        correction = self._motion.filter.correct(offset, information)
        self._inliers = fit.inliers
        if not (any(correction) and (self._loose.is_open or not fit.inliers)):
            return fit.T_world_camera
        shift = self._motion.world_shift(fit.T_world_camera, correction)
        guess[:] = shift @ guess
        self._shift(shift)
        if self._loose.is_open:
            self._loose.shift(shift)
        return shift @ fit.T_world_camera

    def _shift(self, T_new_old: Floats) -> None:
        super()._shift(T_new_old)
        if self._floor.T_world_key is not None:
            self._floor.T_world_key = T_new_old @ self._floor.T_world_key

    def _wants_keyframe(self, pose: Floats, nearness: float) -> bool:
        if not self._leans:
            return super()._wants_keyframe(pose, nearness)
        if self._frame_number < self._surveyed_at + _SURVEY_PERIOD:
            return False
        has_moved = largest_difference(pose, self._mapper.window.newest) > 0.02
        if is_wanted := bool(has_moved or super()._wants_keyframe(pose, nearness)):
            self._surveyed_at = self._frame_number
        return is_wanted

    def _rolled(self) -> Rolled | None:
        wheels = self._motion.wheels_now
        return wheels and Rolled(wheels, self._motion.T_base_camera, self._leans)
