"""Find the pose with no prediction: pair the image's corners with landmarks by their looks, then test each guess."""

import math
from collections.abc import Callable, Iterator

import cv2
import numpy as np

from runtime.core.arrays import Floats, Ints, kernel
from runtime.core.geometry import invert, rigid, rotation
from runtime.values import StereoRig
from runtime.vision.algebra import pair
from runtime.vision.corners import CornerFinder
from runtime.vision.descriptors import describe_corners, describe_landmarks
from runtime.vision.fitting import Fit, PoseFitter
from runtime.vision.landmarks import FREE, LandmarkMap
from runtime.vision.lookalikes import fits_only_a_plane
from runtime.vision.patches import new_patch
from runtime.vision.pose import position_sigma

_COS = math.cos(0.4)
_SIN = math.sin(0.4)
# The changes of view that each corner is tried under: none, farther, nearer, and turned, as a floor is in a turn.
_WARPS = np.array(
    [(1, 0, 0, 1), (0.7, 0, 0, 0.7), (1.4, 0, 0, 1.4), (_COS, -_SIN, _SIN, _COS), (_COS, _SIN, -_SIN, _COS)]
)
# These bound the time of one search, whatever the size of the map or the image.
_RECENT = 350  # landmarks
_OLDER = 350  # landmarks
_MOST_CORNERS = 450
_SAMPLES = 400  # of RANSAC
_MOST_GUESSES = 2
_RATIO = 0.95  # of the distances to the best corner and to the best elsewhere; a repeating pattern has about 1
_SAME_CORNER = 12.0  # pixels, within which another corner is no rival
_AGREEMENT = 4.0  # pixels, within which a pair agrees with a guess
_MIN_PAIRS = 7  # that must agree on a guess
_VOTES = 20  # the most distinctive pairs choose among the parts of the map
_MIN_INLIERS = 20  # landmarks that must be found
_MIN_SHARE = 0.45  # of those expected
_MOST_SIGMA = 0.03  # metres; a few far landmarks in one corner of the image fit many poses
_RIVAL = 0.8  # another place with this much of the best one's share leaves the answer open
_SAME_PLACE = 0.1  # metres or radians


class Relocaliser:
    def __init__(self, rig: StereoRig, landmark_map: LandmarkMap, fitter: PoseFitter) -> None:
        self._map = landmark_map
        self._fitter = fitter
        self._corners = CornerFinder(rig)
        self._patch = new_patch()
        self._K = np.array([[rig.fx, 0, rig.cx], [0, rig.fy, rig.cy], [0, 0, 1]])
        self._most_sigma = max(_MOST_SIGMA, rig.baseline / 4)  # a wide rig is for far scenes
        self._attempts = 0

    def find(self, is_possible: Callable[[Floats, bool], bool], hint: Fit | None = None) -> Fit | None:
        """Where the fitter's image was taken. None if no place fits, or two do.

        It tries the open part of the map, where the fitter's newest fit may be a `hint`, and then the likeliest
        closed part. `is_possible` is asked about each pose, and told if that is in the open part's world.
        On success the answer's part is open, and the fitter holds its matches.
        """
        hints = [hint] if hint and self._is_sure(hint) else []
        slots = self._batch()
        open_part = self._map.part
        likeness, corners = self._compare(slots)
        is_open = self._map.part_of[slots] == open_part
        pairs = _pair_up(slots[is_open], likeness[is_open], corners)
        fits = self._test(*pairs, lambda pose: is_possible(pose, True), hints)
        if not fits and not is_open.all():
            slots, pixels = _pair_up(slots[~is_open], likeness[~is_open], corners)
            parts = self._map.part_of[slots]
            part = int(np.bincount(parts[:_VOTES], minlength=1).argmax())
            self._map.open(part)
            fits = self._test(slots[parts == part], pixels[parts == part], lambda pose: is_possible(pose, False), [])
        best = max(fits, key=lambda fit: fit.share, default=None)
        if best is None or any(fit.share > _RIVAL * best.share and not _is_same_place(fit, best) for fit in fits):
            self._map.open(open_part)
            return None
        return best if best is self._fitter.newest else self._fit(best.T_world_camera)

    def _batch(self) -> Ints:
        """The landmarks seen last, and each time another batch of the older ones."""
        slots = np.flatnonzero(self._map.landmarks["id"] != FREE)
        slots = slots[np.argsort(-self._map.landmarks["last_seen"][slots], kind="stable")]
        older = np.roll(slots[_RECENT:], -self._attempts * _OLDER)[:_OLDER]
        self._attempts += 1
        return np.concatenate([slots[:_RECENT], older])

    def _compare(self, slots: Ints) -> tuple[Floats, Floats]:
        """How alike each landmark and each corner of the image are, and those corners."""
        left = self._fitter.left
        corners = self._corners.find(left, self._fitter.noise)[:_MOST_CORNERS]
        stored = describe_landmarks(self._map.landmarks, self._map.pictures.reshape(-1), slots, self._patch)
        likeness = np.full((len(slots), len(corners)), -1, np.float32)
        for seen in describe_corners(left.pixels, left.layout, corners, _WARPS, self._patch):
            np.maximum(likeness, stored @ seen.T, out=likeness)
        return likeness, corners

    def _test(self, slots: Ints, pixels: Floats, is_possible: Callable[[Floats], bool], known: list[Fit]) -> list[Fit]:
        """The known fits, and those that these pairs lead to."""
        fits = list(known)
        for guess in self._guesses(slots, pixels):
            if is_possible(guess) and all(np.abs(guess - fit.T_world_camera).max() > _SAME_PLACE for fit in fits):
                fit = self._fit(guess)
                if fit.inliers >= _MIN_PAIRS and not self._is_sure(fit):
                    fit = self._fit(fit.T_world_camera)  # a guess from one corner of the image is poor in the others
                if self._is_sure(fit) and is_possible(fit.T_world_camera):
                    fits.append(fit)
        return fits

    def _guesses(self, slots: Ints, pixels: Floats) -> Iterator[Floats]:
        """The pose that most pairs agree on, then the one that most of the others do."""
        points = self._map.landmarks["point"][slots]
        points = points[:, :3] / points[:, 3:]
        options = cv2.UsacParams()  # its generator starts alike each time
        options.threshold = _AGREEMENT
        options.maxIterations = _SAMPLES
        options.sampler = cv2.SAMPLING_PROSAC
        options.loMethod = cv2.LOCAL_OPTIM_NULL
        options.final_polisher = cv2.NONE_POLISHER
        for _ in range(_MOST_GUESSES):
            if len(points) < _MIN_PAIRS:
                return
            is_solved, _, turn, shift, kept = cv2.solvePnPRansac(points, pixels, self._K.copy(), None, params=options)
            if not is_solved or kept is None or len(kept) < _MIN_PAIRS or not np.isfinite([turn, shift]).all():
                return
            agreeing = np.asarray(kept, int).ravel()
            turn, shift = cv2.solvePnPRefineLM(points[agreeing], pixels[agreeing], self._K, np.zeros(4), turn, shift)
            yield invert(rigid(rotation(turn), shift[:, 0]))
            points = np.delete(points, agreeing, axis=0)
            pixels = np.delete(pixels, agreeing, axis=0)

    def _fit(self, guess: Floats) -> Fit:
        self._map.open(self._map.part)
        self._fitter.select(guess)
        return self._fitter.refine(guess)

    def _is_sure(self, fit: Fit) -> bool:
        """For the fitter's newest fit. Of all the places that a search tries, some will fit in part."""
        return (
            fit.is_consistent
            and fit.inliers >= _MIN_INLIERS
            and fit.share >= _MIN_SHARE
            and position_sigma(self._fitter.information(fit.T_world_camera)) < self._most_sigma
            and not fits_only_a_plane(*self._fitter.expected(fit))
        )


def _is_same_place(first: Fit, second: Fit) -> bool:
    return bool(np.abs(first.T_world_camera - second.T_world_camera).max() < _SAME_PLACE)


def _pair_up(slots: Ints, likeness: Floats, corners: Floats) -> tuple[Ints, Floats]:
    """The landmarks and corners that choose each other, the most distinctive first."""
    if not likeness.size:
        return slots[:0], corners[:0]
    partners = likeness.argmax(axis=1)
    ratios = _distance_ratios(likeness, partners, corners)
    order = np.argsort(ratios, kind="stable")
    order = order[(ratios[order] < _RATIO) & (likeness.argmax(axis=0)[partners[order]] == order)]
    return slots[order], corners[partners[order]]


@kernel
def _distance_ratios(likeness: Floats, partners: Ints, corners: Floats) -> Floats:
    """For each landmark, the distance to its partner's descriptor over that to the best one elsewhere (Lowe 2004)."""
    ratios = np.empty(len(likeness))
    for row, partner in enumerate(partners):
        second = -1.0
        u, v = pair(corners[partner])
        for index, alike in enumerate(likeness[row]):
            if alike > second and math.hypot(corners[index, 0] - u, corners[index, 1] - v) > _SAME_CORNER:
                second = alike
        ratios[row] = math.sqrt((1.001 - likeness[row, partner]) / (1.001 - second))
    return ratios
