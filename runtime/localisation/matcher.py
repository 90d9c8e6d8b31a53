"""Where an image was taken, relative to a look."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from runtime.core.arrays import Bools, Floats, Image, Ints, lean_kernel
from runtime.core.geometry import Pose2, adjoint, invert
from runtime.localisation.alignment import align_together
from runtime.localisation.registration import Registration, without_prior
from runtime.localisation.retrieval import KEYS, Sweep, cells_of, signs
from runtime.map.keyframes import MOST_LANDMARKS, KeyframeReader, MapKeyframe, decompress, fill_from_half
from runtime.values import StereoRig
from runtime.vision.algebra import Lens, lens_of, project
from runtime.vision.calibration import SelfCalibration
from runtime.vision.descriptors import describe_landmarks
from runtime.vision.fitting import Fit, PoseFitter
from runtime.vision.landmarks import FREE, LandmarkMap, Records, picture_of, seen_from
from runtime.vision.matching import RELIT_CORRELATION, view_warp
from runtime.vision.patches import compare, cut_patch, fits, new_patch, plane_of

_FEWEST = 9
_KEPT = 6  # unpacked looks
_PLANAR = [0, 1, 5]
_CORRELATION = 3.0  # landmarks share errors, so together they know less than their sum
_PIXEL_FLOOR = 0.35**2  # what compression, other light and the lens's errors add to each pixel's variance
_NOISE = 6.0  # grey levels, of an image without its shading
_UPRIGHT = 0.06, 2.2  # metres above the floor. Floors and ceilings repeat their tiles, and so prove no place
_LEVEL_WEIGHT = 0.4
# Variances of the base's twist that an alignment always allows. A mast rocks, and a floor is not flat.
_LEAST_DOUBT = np.square([0.025, 0.025, 0.004, 0.008, 0.01, 0.01])
_PLANAR_BLOCK = np.ix_(_PLANAR, _PLANAR)
_NO_DOUBT = np.zeros((3, 3))
_MOSTLY_CLEAR = 0.4  # of the landmarks in view
_ASIDE = (-11.0, -6.0, 6.0, 11.0)  # pixels at half size
_LOGARITHMS = np.log(np.arange(256, dtype=np.float32) + 8)


class Match(NamedTuple):
    pose: Pose2  # of the base, in the frame that the look's pose is given in
    covariance: Floats  # (3, 3) in the base's own frame
    inliers: int
    share: float  # of the look's landmarks that should be in view
    upright: int  # of the inliers


class Likeness(NamedTuple):
    """A row for each landmark that a match has in view."""

    bearings: Floats  # from the base
    correlations: Floats  # where the pose puts it, less that beside there
    is_upright: Bools
    is_floor: Bools


def without_shading(image: Image) -> Image:
    """Light multiplies, so a band-pass of the logarithm removes it. Contrast is evened out, short of the noise."""
    logarithm = cv2.LUT(image, _LOGARITHMS)
    detail = logarithm - cv2.blur(logarithm, (11, 11))
    contrast = cv2.sqrt(cv2.blur(detail * detail, (21, 21)) + 0.03**2)
    return np.asarray(cv2.convertScaleAbs(detail / contrast, alpha=45, beta=128), np.uint8)


class KeyframeMatcher:
    def __init__(self, rig: StereoRig) -> None:
        self._rig = rig
        self._map = LandmarkMap(MOST_LANDMARKS)
        self._reader = KeyframeReader(rig)
        self._fitter = PoseFitter(rig, self._map, SelfCalibration(rig), MOST_LANDMARKS)
        self._patch = new_patch()
        self._fitter.floor = _PIXEL_FLOOR
        self._fitter.noise = _NOISE
        self._unpacked: dict[bytes, tuple[Records, Image]] = {}
        self._mount: Floats = np.eye(4)

    def see(self, image: Image, T_base_camera: Floats) -> None:
        """The left one, at half size."""
        fill_from_half(self._fitter.left, without_shading(image))
        self._mount = T_base_camera
        vars(self).pop("sweep", None)

    @cached_property
    def sweep(self) -> Sweep:
        return Sweep(self._rig, self._mount, self._fitter.left)

    def near(self, look: MapKeyframe, guess: Pose2) -> Match | None:
        """For a guess that is within about 20 pixels."""
        self._load(look)
        return self._judged(look, self._fitter.fine(self._fitter.rough(self._camera_at(look, guess))))

    def anywhere(self, look: MapKeyframe) -> Match | None:
        """Within 0.9 m and 35 degrees of the look. It is ten times as slow."""
        if len(points := self._load(look)) < _FEWEST:
            return None
        weights = np.where(_is_upright(points), 1.0, _LEVEL_WEIGHT)
        guess = self.sweep.best_pose(self._described(np.arange(len(points))), points, weights)
        first = self.near(look, look.pose @ guess)
        return first and (self.near(look, first.pose) or self.near(look, look.pose @ guess))

    def around(self, look: MapKeyframe, guess: Pose2, doubt: Floats) -> Registration:
        """For a guess that is within a few pixels, with that covariance. No landmark need be clear on its own."""
        self._load(look)
        fix = self._aligned(look, self._camera_at(look, guess), doubt)
        # The camera may be tilted further than expected, as where a ramp begins.
        return fix if fix.is_usable or not self.near(look, guess) else self._newest_aligned(look)

    def elsewhere(self, look: MapKeyframe) -> Registration | None:
        """With the reach and the cost of `anywhere`."""
        if not self.anywhere(look):
            return None
        first = self._newest_aligned(look)
        # From several centimetres off, one alignment gets only part of the way.
        second = self._aligned(look, self._camera_at(look, first.pose), _NO_DOUBT)
        return max(first, second, key=lambda fix: fix.evidence)

    def refined(self, keyframes: Sequence[MapKeyframe], guess: Pose2) -> Pose2:
        """The pose that these map keyframes support best together: near the guess, or where one of them puts it."""
        guesses = [guess, *(found.pose for found in map(self.elsewhere, keyframes) if found)]
        trials = [[self.around(keyframe, pose, _NO_DOUBT) for keyframe in keyframes] for pose in guesses]
        trial = max(trials, key=lambda registrations: sum(each.evidence for each in registrations))
        best = max(trial, key=lambda each: each.evidence)
        return best.pose if best.is_usable else guess

    def sharpened(self, look: MapKeyframe, fix: Registration) -> Registration:
        """Where many landmarks are clear, each on its own gives the better pose.

        An edge whose two sides have swapped brightness fits a pixel aside, and can lead a joint alignment astray.
        """
        match = self.near(look, fix.pose) if fix.share > _MOSTLY_CLEAR else None
        if not (match and match.share > _MOSTLY_CLEAR and match.upright >= _FEWEST):
            return fix
        is_contradicted = fix.outweighs(self._newest_aligned(look))
        return fix if is_contradicted else fix._replace(pose=match.pose, covariance=match.covariance)

    def likeness(self) -> Likeness:
        """Of the newest match."""
        slots = self._fitter.matches["slot"].copy()
        left = self._fitter.left
        fit = self._fitter.newest
        assert fit
        stored = self._map.landmarks, self._map.pictures, slots
        seen = np.zeros((len(slots), 4))
        _correlate(*stored, left.pixels, left.layout, lens_of(self._rig), fit.T_world_camera, self._patch, seen)
        x, y, _ = self._mount[:3, :3] @ seen[:, :3].T
        points = self._map.landmarks["point"][slots]
        return Likeness(np.arctan2(y, x), seen[:, 3], _is_upright(points), points[:, 2] / points[:, 3] <= _UPRIGHT[0])

    def keys_of(self, look: MapKeyframe) -> Ints:
        """(KEYS, 4), upright landmarks first. A look with fewer is filled up with keys that lie in no view."""
        points = self._load(look)
        keys = np.full((KEYS, 4), 10_000, np.int64)
        slots = np.argsort(np.arange(len(points)) * 0.618 % 1 - _is_upright(points))[:KEYS]
        rays = points[slots, :3] - points[slots, 3:] * look.T_base_camera[:3, 3]
        keys[: len(slots)] = np.column_stack([signs(self._described(slots)), cells_of(rays)])
        return keys

    def _camera_at(self, look: MapKeyframe, pose: Pose2) -> Floats:
        return (look.pose.inverse() @ pose).matrix() @ self._mount

    def _newest_aligned(self, look: MapKeyframe) -> Registration:
        assert self._fitter.newest
        return self._aligned(look, self._fitter.newest.T_world_camera, _NO_DOUBT)

    def _aligned(self, look: MapKeyframe, T_look_camera: Floats, doubt: Floats) -> Registration:
        self._fitter.select(T_look_camera)
        slots = self._fitter.matches["slot"].copy()
        left = self._fitter.left
        T = T_look_camera.copy()
        T_camera_base = invert(self._mount)
        prior = np.diag(_LEAST_DOUBT)
        prior[_PLANAR_BLOCK] += doubt
        to_camera = adjoint(T_camera_base)
        to_base = adjoint(self._mount)[_PLANAR]
        P = to_camera @ prior @ to_camera.T
        stored = self._map.landmarks, self._map.pictures.reshape(-1), slots
        found = align_together(*stored, (left.pixels, left.layout), lens_of(self._rig), T, P, self._patch)
        guess, pose = (look.pose @ Pose2.from_matrix(each @ T_camera_base) for each in (T_look_camera, T))
        pose, covariance = without_prior(guess, prior[_PLANAR_BLOCK], pose, to_base @ P @ to_base.T)
        evidence = found[:, 0]
        is_upright = _is_upright(self._map.landmarks["point"][slots])
        clear, upright = (
            np.count_nonzero(each) / max(len(slots), 1) for each in (found[:, 1] > RELIT_CORRELATION, is_upright)
        )
        return Registration(pose, covariance, clear, float(evidence.sum()), float(evidence[is_upright].sum()), upright)

    def _described(self, slots: Ints) -> Floats:
        return describe_landmarks(self._map.landmarks, self._map.pictures.reshape(-1), slots, self._patch)

    def _load(self, look: MapKeyframe) -> Floats:
        """Gives its homogeneous points. Their world is the base's frame at the look."""
        unpacked = self._unpacked.pop(look.jpeg, None) or self._reader.unpack(
            without_shading(decompress(look.jpeg, self._rig)), look.landmarks[:MOST_LANDMARKS], look.T_base_camera
        )
        self._unpacked[look.jpeg] = records, pictures = unpacked
        if len(self._unpacked) > _KEPT:
            del self._unpacked[next(iter(self._unpacked))]
        self._map.landmarks["id"] = FREE
        self._map.landmarks[: len(records)] = records
        self._map.pictures[: len(records)] = pictures
        self._map.open(0)
        return np.asarray(records["point"])

    def _judged(self, look: MapKeyframe, fit: Fit) -> Match | None:
        T = fit.T_world_camera @ invert(self._mount)
        matches = self._fitter.matches
        # The base stands on the floor, or on a gentle ramp.
        is_level = abs(T[2, 3]) < 0.05 + 0.1 * np.hypot(T[0, 3], T[1, 3]) and T[2, 2] > 0.995
        if not (fit.inliers >= _FEWEST and fit.is_consistent and is_level):
            return None
        to_base = adjoint(self._mount)[_PLANAR]
        covariance = to_base @ np.linalg.inv(self._fitter.information(fit.T_world_camera) + np.eye(6)) @ to_base.T
        upright = int(_is_upright(self._map.landmarks["point"][matches["slot"][matches["inlier"]]]).sum())
        pose = look.pose @ Pose2.from_matrix(T)
        return Match(pose, _CORRELATION * covariance, fit.inliers, fit.share, upright)


@lean_kernel
def _correlate(
    landmarks: Records,
    pictures: Image,
    slots: Ints,
    pixels: Image,
    layout: Ints,
    lens: Lens,
    T: Floats,
    patch: Floats,
    out: Floats,
) -> None:
    """A row for each: its ray in the camera's frame, and the correlation."""
    plane = plane_of(layout, 1)
    for index, slot in enumerate(slots):
        landmark = landmarks[slot]
        row = out[index]
        row[0], row[1], row[2] = q = seen_from(T, landmark)
        u, v = project(lens, q)
        stored, stored_u, stored_v = picture_of(slot, landmark, 1)
        if fits(plane, u / 2, v / 2):
            cut_patch(pictures, stored, stored_u, stored_v, view_warp(lens, T, landmark)[0], patch)
            row[3] = compare(pixels, plane, u / 2, v / 2, patch)[0]
            for aside in _ASIDE:  # a level edge fits anywhere along itself, and proves nothing
                place = u / 2 + (aside if fits(plane, u / 2 + aside, v / 2) else -1.5 * aside)
                row[3] -= compare(pixels, plane, place, v / 2, patch)[0] / len(_ASIDE)


def _is_upright(points: Floats) -> Bools:
    heights = points[:, 2] / points[:, 3]
    return np.asarray((heights > _UPRIGHT[0]) & (heights < _UPRIGHT[1]))
