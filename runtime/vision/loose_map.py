"""Landmarks that were mapped after a blind stretch. They fit each other, and the older ones only as well as the
dead reckoning did. So they are kept apart, move as the estimate improves, and are joined when the older ones return."""

import math

import numpy as np

from runtime.core.arrays import Floats, Ints, inlined, lean_kernel
from runtime.core.geometry import invert
from runtime.values import StereoRig
from runtime.vision.algebra import Lens, column, lens_of, plus, project, put, rotate
from runtime.vision.estimate import pose_sigma
from runtime.vision.fitting import PoseFitter
from runtime.vision.landmarks import FREE, LandmarkMap, Records, seen_from, update_point
from runtime.vision.relocalise import Relocaliser
from runtime.vision.window import Window

_LOOK_PERIOD = 5  # frames between looks for the older landmarks where they are expected
_FIRST_SEARCH = 10  # frames between searches anywhere, which take ten times as long; it doubles with each
_LONGEST_WAIT = 120  # frames, up to which it doubles
_IN_VIEW = 30  # older landmarks that must be expected, to be worth a look
_RECOGNISED = 20  # that must be found
_RECOGNISED_SHARE = 0.45  # of those expected
_LEAST_REACH = 0.02  # metres from their expected place within which they may return
_SIGMAS = 3.0  # of the pose, if that is more
_DRIFT = 0.01  # of the distance driven, which widens the reach
_SLIP = 0.25  # metres or radians that wheels may slip unforeseen; only the stricter search may find so much


class LooseMap:
    def __init__(
        self, rig: StereoRig, landmark_map: LandmarkMap, window: Window, fitter: PoseFitter, relocaliser: Relocaliser
    ) -> None:
        self._map = landmark_map
        self._window = window
        self._fitter = fitter
        self._relocaliser = relocaliser
        self._lens = lens_of(rig)
        self._size = rig.width, rig.height
        self._firm = self._loose = -1  # parts of the map
        self._is_settled = False
        self._reach = 0.0
        self._frames = 0
        self._search_at = 0
        self._wait = _FIRST_SEARCH

    @property
    def is_open(self) -> bool:
        return self._map.part == self._loose

    def begin(self, newest_frame: int) -> None:
        """With the landmarks now in use. If the loose ones before have settled, they become the firm ones."""
        landmarks = self._map.landmarks
        parts = self._map.part_of
        if self.is_open and not self._is_settled:
            return
        self._firm = self._map.part
        self._loose = self._map.new_part()
        parts[(parts == self._firm) & (landmarks["last_seen"] >= newest_frame)] = self._loose
        self._window.close()
        self._map.open(self._loose)
        self._is_settled = False
        self._reach = _LEAST_REACH

    def settle(self) -> None:
        self._is_settled = True

    def drop_firm(self) -> None:
        self._loose = -1

    def note(self, covariance: Floats, distance: float) -> None:
        self._reach = max(self._reach + _DRIFT * distance, _SIGMAS * pose_sigma(covariance))

    def shift(self, T_new_old: Floats) -> None:
        _move_part(self._map.landmarks, self._map.part_of, self._loose, T_new_old)
        self._window.poses[:] = T_new_old @ self._window.poses

    def rejoin(self, T_world_camera: Floats) -> Floats | None:
        """Seek the firm landmarks in the fitter's image, taken at this pose. Gives the shift that has joined them."""
        self._frames += 1
        if self._frames % _LOOK_PERIOD:
            return None
        arrays = self._map.landmarks, self._map.part_of
        if _count_in_view(*arrays, self._firm, self._lens, self._size, T_world_camera) < _IN_VIEW:
            self._wait = _FIRST_SEARCH
            return None
        self._map.open(self._firm)
        pose = self._find_firm(T_world_camera)
        self._map.open(self._loose)
        if pose is None:
            return None
        T_new_old = pose @ invert(T_world_camera)
        self.shift(T_new_old)
        self._map.absorb(self._firm)
        self.drop_firm()
        return T_new_old

    def _find_firm(self, guess: Floats) -> Floats | None:
        def is_possible(pose: Floats, is_firm: bool, reach: float = max(self._reach, _SLIP)) -> bool:
            turn = np.abs(pose[:3, :3] - guess[:3, :3]).max()
            return bool(is_firm and max(math.dist(pose[:3, 3], guess[:3, 3]), turn) < reach)

        fit = self._fitter.fine(self._fitter.rough(guess))
        is_sure = fit.inliers >= _RECOGNISED and fit.share >= _RECOGNISED_SHARE and fit.is_consistent
        if is_sure and is_possible(fit.T_world_camera, True, self._reach):
            return fit.T_world_camera
        if self._frames < self._search_at:
            return None
        self._search_at = self._frames + self._wait
        self._wait = min(2 * self._wait, _LONGEST_WAIT)
        found = self._relocaliser.find(is_possible)
        return found.T_world_camera if found else None


@inlined
def _move(T_new_old: Floats, pose: Floats) -> None:
    for j in range(3):
        put(pose[:, j], rotate(T_new_old, column(pose, j)))
    put(pose[:, 3], plus(rotate(T_new_old, column(pose, 3)), column(T_new_old, 3)))


@lean_kernel
def _move_part(landmarks: Records, part_of: Ints, part: int, T_new_old: Floats) -> None:
    for slot in range(len(landmarks)):
        if part_of[slot] == part and landmarks[slot].id != FREE:
            _move(T_new_old, landmarks[slot].T_world_anchor)
            _move(T_new_old, landmarks[slot].T_world_view)
            update_point(landmarks[slot])


@lean_kernel
def _count_in_view(landmarks: Records, part_of: Ints, part: int, lens: Lens, size: tuple[int, int], T: Floats) -> int:
    count = 0
    for slot in range(len(landmarks)):
        if part_of[slot] == part and landmarks[slot].id != FREE:
            q = seen_from(T, landmarks[slot])
            u, v = project(lens, q)
            count += q[2] > 0 and 0 < u < size[0] and 0 < v < size[1]
    return count
