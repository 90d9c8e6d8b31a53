"""From a guess of the pose to the pose that fits the image: choose landmarks, find them, and solve."""

from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Bools, Floats, Image
from runtime.values import StereoRig
from runtime.vision.algebra import largest_difference, lens_of
from runtime.vision.calibration import RADIAL, SelfCalibration
from runtime.vision.landmarks import MATCH, LandmarkMap, Records
from runtime.vision.matching import match_landmarks, pick_likely, select_in_view, tally
from runtime.vision.patches import new_patch
from runtime.vision.pose import find_fine_pose, find_rough_pose, pose_information
from runtime.vision.prior import Prior, fit_with_prior
from runtime.vision.pyramid import Pyramid, estimate_noise

_ROUGH_MATCHES = (16, 48)  # the larger sample is tried unless the smaller is nearly unanimous
_UNANIMOUS = 0.8  # of the sample
_MIN_AGREEING = 5  # landmarks, or else the guess stands
_SAME_VIEW = 0.01  # metres or radians of correction that bring no new landmarks into view


class Fit(NamedTuple):
    """A pose, and the landmarks that speak for it."""

    T_world_camera: Floats
    inliers: int
    expected: int  # in view, and found when last sought
    found: int  # though maybe not where the pose puts them
    proven: int  # inliers that have been seen to stand still
    near: int  # of the proven

    @property
    def is_consistent(self) -> bool:
        """A wrong pose can catch a few look-alikes, but most of what it finds disagrees with it."""
        return self.inliers >= 0.5 * self.found

    @property
    def share(self) -> float:
        return self.inliers / max(self.expected, self.inliers, 1)


class PoseFitter:
    """Holds the newest left image. `matches` belong to the newest fit."""

    def __init__(
        self, rig: StereoRig, landmark_map: LandmarkMap, calibration: SelfCalibration, most_matches: int
    ) -> None:
        self._map = landmark_map
        self._lens = lens_of(rig)
        self._calibration = calibration
        self.left = Pyramid(rig.width, rig.height)
        self.noise = 0.0
        self.floor = 0.1**2  # pixel variance that the alignment cannot know of, such as lens errors
        self._all_matches: Records = np.zeros(most_matches, MATCH)
        self.matches = self._all_matches[:0]
        self._few = np.zeros(max(_ROUGH_MATCHES), MATCH)
        self._patch = new_patch()
        self._histogram = np.zeros(1024, np.int32)
        self.newest: Fit | None = None
        self._frame_number = 0
        self._selected_at: Floats = np.eye(4)

    def look(self, left: Image, frame_number: int) -> None:
        self.left.fill(left)
        self.noise = estimate_noise(left, self._histogram)
        self._frame_number = frame_number

    def rough(self, guess: Floats) -> Floats:
        """Match a few landmarks far around the guess. Gives a better one, if they agree."""
        self.select(guess)
        for size in _ROUGH_MATCHES:
            few = self._few[: pick_likely(self._map.landmarks, self.matches, self._few[:size])]
            self._match(guess, few, is_rough=True)
            pose = guess.copy()
            agreeing = find_rough_pose(self._map.landmarks, few, self._lens, pose)
            if agreeing >= _UNANIMOUS * size or len(few) < size:
                break
        return pose if agreeing >= _MIN_AGREEING else guess.copy()

    def fine(self, guess: Floats) -> Fit:
        """Match all landmarks in view, closely around a guess that is within a few pixels."""
        if largest_difference(guess, self._selected_at) > _SAME_VIEW:
            self.select(guess)
        return self.refine(guess)

    def refine(self, guess: Floats) -> Fit:
        """The same, with the landmarks that were selected last."""
        pose = guess.copy()
        self._match(pose, self.matches, is_rough=False)
        return self._note_fit(pose, find_fine_pose(self._map.landmarks, self.matches, self._lens, self.floor, pose))

    def with_prior(self, prior: Prior) -> Fit:
        """For few landmarks: match them far around the predicted pose, then closely, and never leave the prior out."""
        self.select(prior[0])
        self._match(prior[0], self.matches, is_rough=True)
        self._match(self.blend(prior).T_world_camera, self.matches, is_rough=False)
        return self.blend(prior)

    def blend(self, prior: Prior) -> Fit:
        """The pose from the newest matches and the prior."""
        pose = np.eye(4)
        inliers = fit_with_prior(self._map.landmarks, self.matches, self._lens, self.floor, prior, pose)
        return self._note_fit(pose, inliers)

    def information(self, pose: Floats) -> Floats:
        """(6, 6), that the newest inliers give of the camera's twist."""
        return pose_information(self._map.landmarks, self.matches, self._lens, self.floor, pose)

    def expected(self, fit: Fit) -> tuple[Floats, Floats, Bools]:
        """For the landmarks that the newest fit found or should have: rays (x, y, 1), disparities, and if it did."""
        slots = self.matches["slot"]
        is_inlier = self.matches["inlier"]
        T = fit.T_world_camera
        counts = is_inlier | (self._map.landmarks["misses"][slots] == 0)
        points = self._map.landmarks["point"][slots[counts]]
        seen = (points[:, :3] - points[:, 3:] * T[:3, 3]) @ T[:3, :3]
        return seen / seen[:, 2:], self._lens[0] * self._lens[4] * points[:, 3] / seen[:, 2], is_inlier[counts]

    def select(self, pose: Floats) -> None:
        landmarks = self._map.landmarks, self._map.asleep_until
        count = select_in_view(*landmarks, self._lens, self.left.layout, pose, self._frame_number, self._all_matches)
        self.matches = self._all_matches[:count]
        self._selected_at = pose

    def _note_fit(self, pose: Floats, inliers: int) -> Fit:
        self.newest = Fit(pose, inliers, *tally(self._map.landmarks, self.matches, pose))
        return self.newest

    def _match(self, pose: Floats, matches: Records, is_rough: bool) -> None:
        match_landmarks(
            self._map.landmarks,
            self._map.pictures,
            self.left.pixels,
            self.left.layout,
            self._lens,
            (self._calibration.centre, float(self._calibration.values[RADIAL])),
            pose,
            is_rough,
            self.noise,
            matches,
            self._patch,
        )
