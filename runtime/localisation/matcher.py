"""Where an image was taken, relative to a map keyframe."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from runtime.core.arrays import Bools, Floats, Image, Ints, lean_kernel
from runtime.core.geometry import Pose2, adjoint, invert
from runtime.localisation.alignment import align_together
from runtime.localisation.registration import Registration, without_prior
from runtime.localisation.retrieval import KEYS, DescriptorGrid, cells_of, signs
from runtime.map.keyframes import MOST_LANDMARKS, KeyframeReader, MapKeyframe, decompress, fill_from_half
from runtime.values import StereoRig
from runtime.vision.algebra import Lens, lens_of, project
from runtime.vision.calibration import SelfCalibration
from runtime.vision.descriptors import describe_landmarks
from runtime.vision.fitting import Fit, PoseFitter
from runtime.vision.landmarks import FREE, LandmarkMap, Records, picture_of, seen_from
from runtime.vision.matching import RELIT_CORRELATION, view_warp
from runtime.vision.patches import compare, cut_patch, fits, new_patch, plane_of

_FEWEST = 9  # inliers of a match
_KEPT = 6  # unpacked map keyframes, which is more than one search tests at a spot
_PLANAR = [0, 1, 5]  # x, y and yaw in a twist
_PLANAR_BLOCK = np.ix_(_PLANAR, _PLANAR)
_CORRELATION = 3.0  # times the covariance, since landmarks share errors
_PIXEL_FLOOR = 0.35**2  # square pixels that compression, other light and the lens's errors add
_NOISE = 6.0  # grey levels, of an image without its shading
_FLOOR = 0.06  # metres of height between which and the next a landmark is upright
_CEILING = 2.2  # metres; floors and ceilings repeat their tiles, and so identify no spot
_LEVEL_WEIGHT = 0.4  # of a landmark on those, in the search over poses
# Variances of the base's twist that an alignment always allows. A mast rocks, and a floor is not flat.
_LEAST_VARIANCES = np.square([0.025, 0.025, 0.004, 0.008, 0.01, 0.01])
_EXACT = np.zeros((3, 3))  # the covariance of a guess that adds nothing to those
_MOST_ALIGNMENTS = 4  # after the first; each gains about the sigma of those variances
_CONVERGED = 0.005  # metres
_MOSTLY_CLEAR = 0.4  # of the landmarks in view, from which each is matched on its own
_ASIDE = (-11.0, -6.0, 6.0, 11.0)  # pixels at half size, at which a landmark should no longer correlate
_LOGARITHMS = np.log(np.arange(256, dtype=np.float32) + 8)  # of grey levels, offset so that black is not all noise


class Match(NamedTuple):
    pose: Pose2  # of the base, in the frame that the map keyframe's pose is given in
    covariance: Floats  # (3, 3) in the base's own frame
    share: float  # of the map keyframe's landmarks that should be in view
    upright: int  # inliers that are neither on the floor nor on the ceiling


class Correlations(NamedTuple):
    """A row for each landmark that a match has in view."""

    bearings: Floats  # from the base
    values: Floats  # where the pose puts it, less that beside there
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
        self.rig = rig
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
        vars(self).pop("grid", None)

    @cached_property
    def grid(self) -> DescriptorGrid:
        return DescriptorGrid(self.rig, self._mount, self._fitter.left)

    def near(self, keyframe: MapKeyframe, guess: Pose2) -> Match | None:
        """For a guess that is within about 20 pixels."""
        self._load(keyframe)
        return self._judged(keyframe, self._fitter.fine(self._fitter.rough(self._camera_at(keyframe, guess))))

    def anywhere(self, keyframe: MapKeyframe) -> Match | None:
        """Within 0.9 m and 35 degrees of the map keyframe. It is ten times as slow."""
        if len(points := self._load(keyframe)) < _FEWEST:
            return None
        weights = np.where(_is_upright(points), 1.0, _LEVEL_WEIGHT)
        guess = self.grid.best_pose(self._described(np.arange(len(points))), points, weights)
        first = self.near(keyframe, keyframe.pose @ guess)
        return first and (self.near(keyframe, first.pose) or self.near(keyframe, keyframe.pose @ guess))

    def around(self, keyframe: MapKeyframe, guess: Pose2, covariance: Floats) -> Registration:
        """For a guess that is within a few pixels, with that covariance. No landmark need be clear on its own."""
        self._load(keyframe)
        found = self._aligned(keyframe, self._camera_at(keyframe, guess), covariance)
        # The camera may be tilted further than expected, as where a ramp begins.
        return found if found.is_usable or not self.near(keyframe, guess) else self._newest_aligned(keyframe)

    def elsewhere(self, keyframe: MapKeyframe) -> Registration | None:
        """With the reach and the cost of `anywhere`."""
        if not self.anywhere(keyframe):
            return None
        # From several centimetres off, one alignment gets only part of the way.
        steps = [self._newest_aligned(keyframe)]
        for _ in range(_MOST_ALIGNMENTS):
            steps.append(self._aligned(keyframe, self._camera_at(keyframe, steps[-1].pose), _EXACT))
            if math.dist(steps[-1].pose[:2], steps[-2].pose[:2]) < _CONVERGED:
                break
        return max(steps, key=lambda each: each.evidence)

    def refined(self, keyframes: Sequence[MapKeyframe], guess: Pose2) -> Pose2:
        """The pose that these map keyframes support best together: near the guess, or where one of them puts it."""
        guesses = [guess, *(found.pose for found in map(self.elsewhere, keyframes) if found)]
        trials = [[self.around(keyframe, pose, _EXACT) for keyframe in keyframes] for pose in guesses]
        trial = max(trials, key=lambda registrations: sum(each.evidence for each in registrations))
        best = max(trial, key=lambda each: each.evidence)
        return best.pose if best.is_usable else guess

    def sharpened(self, keyframe: MapKeyframe, found: Registration) -> Registration:
        """Where many landmarks are clear, each on its own gives the better pose.

        An edge whose two sides have swapped brightness fits a pixel aside, and can lead a joint alignment astray.
        """
        match = self.near(keyframe, found.pose) if found.share > _MOSTLY_CLEAR else None
        if not (match and match.share > _MOSTLY_CLEAR and match.upright >= _FEWEST):
            return found
        is_contradicted = found.outweighs(self._newest_aligned(keyframe))
        return found if is_contradicted else found._replace(pose=match.pose, covariance=match.covariance)

    def correlations(self) -> Correlations:
        """Of the newest match."""
        slots = self._fitter.matches["slot"].copy()
        left = self._fitter.left
        fit = self._fitter.newest
        assert fit
        stored = self._map.landmarks, self._map.pictures, slots
        seen = np.zeros((len(slots), 4))
        _correlate(*stored, left.pixels, left.layout, lens_of(self.rig), fit.T_world_camera, self._patch, seen)
        x, y, _ = self._mount[:3, :3] @ seen[:, :3].T
        points = self._map.landmarks["point"][slots]
        return Correlations(np.arctan2(y, x), seen[:, 3], _is_upright(points), points[:, 2] / points[:, 3] <= _FLOOR)

    def keys_of(self, keyframe: MapKeyframe) -> Ints:
        """(KEYS, 4), upright landmarks first. A map keyframe with fewer is filled up with keys that lie in no view."""
        points = self._load(keyframe)
        keys = np.full((KEYS, 4), 10_000, np.int64)
        slots = np.argsort(np.arange(len(points)) * 0.618 % 1 - _is_upright(points))[:KEYS]
        rays = points[slots, :3] - points[slots, 3:] * keyframe.T_base_camera[:3, 3]
        keys[: len(slots)] = np.column_stack([signs(self._described(slots)), cells_of(rays)])
        return keys

    def _camera_at(self, keyframe: MapKeyframe, pose: Pose2) -> Floats:
        return (keyframe.pose.inverse() @ pose).matrix() @ self._mount

    def _newest_aligned(self, keyframe: MapKeyframe) -> Registration:
        assert self._fitter.newest
        return self._aligned(keyframe, self._fitter.newest.T_world_camera, _EXACT)

    def _aligned(self, keyframe: MapKeyframe, T_keyframe_camera: Floats, covariance: Floats) -> Registration:
        self._fitter.select(T_keyframe_camera)
        slots = self._fitter.matches["slot"].copy()
        left = self._fitter.left
        T = T_keyframe_camera.copy()
        T_camera_base = invert(self._mount)
        prior = np.diag(_LEAST_VARIANCES)
        prior[_PLANAR_BLOCK] += covariance
        to_camera = adjoint(T_camera_base)
        to_base = adjoint(self._mount)[_PLANAR]
        P = to_camera @ prior @ to_camera.T
        stored = self._map.landmarks, self._map.pictures.reshape(-1), slots
        found = align_together(*stored, (left.pixels, left.layout), lens_of(self.rig), T, P, self._patch)
        guess, pose = (keyframe.pose @ Pose2.from_matrix(each @ T_camera_base) for each in (T_keyframe_camera, T))
        pose, measured = without_prior(guess, prior[_PLANAR_BLOCK], pose, to_base @ P @ to_base.T)
        is_upright = _is_upright(self._map.landmarks["point"][slots])
        return Registration(
            pose=pose,
            covariance=measured,
            share=np.count_nonzero(found[:, 1] > RELIT_CORRELATION) / max(len(slots), 1),
            evidence=float(found[:, 0].sum()),
            upright=float(found[is_upright, 0].sum()),
            upright_landmarks=np.count_nonzero(is_upright) / max(len(slots), 1),
        )

    def _described(self, slots: Ints) -> Floats:
        return describe_landmarks(self._map.landmarks, self._map.pictures.reshape(-1), slots, self._patch)

    def _load(self, keyframe: MapKeyframe) -> Floats:
        """Gives its homogeneous points. Their world is the base's frame at the map keyframe."""
        unpacked = self._unpacked.pop(keyframe.jpeg, None) or self._reader.unpack(
            without_shading(decompress(keyframe.jpeg, self.rig)),
            keyframe.landmarks[:MOST_LANDMARKS],
            keyframe.T_base_camera,
        )
        self._unpacked[keyframe.jpeg] = records, pictures = unpacked
        if len(self._unpacked) > _KEPT:
            del self._unpacked[next(iter(self._unpacked))]
        self._map.landmarks["id"] = FREE
        self._map.landmarks[: len(records)] = records
        self._map.pictures[: len(records)] = pictures
        self._map.open(0)
        return np.asarray(records["point"])

    def _judged(self, keyframe: MapKeyframe, fit: Fit) -> Match | None:
        T = fit.T_world_camera @ invert(self._mount)
        matches = self._fitter.matches
        # The base stands on the floor, or on a gentle ramp.
        is_level = abs(T[2, 3]) < 0.05 + 0.1 * np.hypot(T[0, 3], T[1, 3]) and T[2, 2] > 0.995
        if not (fit.inliers >= _FEWEST and fit.is_consistent and is_level):
            return None
        to_base = adjoint(self._mount)[_PLANAR]
        covariance = to_base @ np.linalg.inv(self._fitter.information(fit.T_world_camera) + np.eye(6)) @ to_base.T
        upright = int(_is_upright(self._map.landmarks["point"][matches["slot"][matches["inlier"]]]).sum())
        return Match(keyframe.pose @ Pose2.from_matrix(T), _CORRELATION * covariance, share=fit.share, upright=upright)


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
                beside = u / 2 + (aside if fits(plane, u / 2 + aside, v / 2) else -1.5 * aside)
                row[3] -= compare(pixels, plane, beside, v / 2, patch)[0] / len(_ASIDE)


def _is_upright(points: Floats) -> Bools:
    heights = points[:, 2] / points[:, 3]
    return np.asarray((heights > _FLOOR) & (heights < _CEILING))
