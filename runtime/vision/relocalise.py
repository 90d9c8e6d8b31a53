"""Guess the pose with no prior, by comparing small thumbnails of corners with those of the map."""

import cv2
import numpy as np

from runtime.arrays import Floats, Image, Ints, kernel
from runtime.geometry import invert, rigid
from runtime.values import StereoRig
from runtime.vision.landmarks import FREE, LandmarkMap, Records, picture_of
from runtime.vision.patches import Plane
from runtime.vision.pyramid import Pyramid

_LEVEL = 1
_SIDE = 8
_PITCH = 2.0  # between a thumbnail's samples
_SCALES = (0.75, 1.0, 1.35)
_RECENT, _OLDER = 350, 350  # landmarks that one attempt tries
_MOST_CORNERS = 500
_MIN_CORRELATION = 0.7
_MOST_PAIRS = 150
_MIN_AGREEING = 8


class Relocaliser:
    def __init__(self, rig: StereoRig, landmark_map: LandmarkMap) -> None:
        self._map = landmark_map
        self._K = np.array([[rig.fx, 0, rig.cx], [0, rig.fy, rig.cy], [0, 0, 1]])
        self._attempts = 0

    def guess(self, pyramid: Pyramid, corners: Floats) -> Floats | None:
        """A T_world_camera that still has to be verified, or None."""
        slots, corners = self._candidates(), corners[:_MOST_CORNERS]
        if min(len(slots), len(corners)) < _MIN_AGREEING:
            return None
        stored = _describe_landmarks(self._map.landmarks, self._map.pictures.reshape(-1), slots)
        start, width, height = pyramid.layout[_LEVEL]
        seen = _describe_corners(pyramid.pixels, (start, width, height), corners)
        correlation = stored @ seen.T
        partner = correlation.argmax(axis=1)
        best = correlation[np.arange(len(slots)), partner]
        # Several landmarks may claim one corner; the best claim wins.
        order = np.argsort(-best, kind="stable")
        order = order[np.sort(np.unique(partner[order] // len(_SCALES), return_index=True)[1])]
        order = order[best[order] > _MIN_CORRELATION][:_MOST_PAIRS]
        if len(order) < _MIN_AGREEING:
            return None
        points = self._map.landmarks["point"][slots[order]]
        solved, rotation, translation, agreeing = cv2.solvePnPRansac(
            points[:, :3] / points[:, 3:],
            corners[partner[order] // len(_SCALES)],
            self._K,
            np.zeros(4),
            iterationsCount=300,
            reprojectionError=5.0,
            flags=cv2.SOLVEPNP_AP3P,
        )
        if not solved or len(agreeing) < _MIN_AGREEING or not np.isfinite([rotation, translation]).all():
            return None
        return invert(rigid(cv2.Rodrigues(rotation)[0], translation[:, 0]))

    def _candidates(self) -> Ints:
        """The landmarks seen last, and each time another batch of the older ones."""
        landmarks = self._map.landmarks
        slots = np.flatnonzero(landmarks["id"] != FREE)
        slots = slots[np.argsort(-landmarks["last_seen"][slots], kind="stable")]
        self._attempts += 1
        return np.concatenate([slots[:_RECENT], np.roll(slots[_RECENT:], -self._attempts * _OLDER)[:_OLDER]])


@kernel
def _thumbnail(pixels: Image, plane: Plane, u: float, v: float, pitch: float, out: Floats) -> None:
    """Zero mean and unit length, so that a dot product is a correlation."""
    start, width, height = plane
    for i in range(_SIDE * _SIDE):
        x = min(max(u + (i % _SIDE - (_SIDE - 1) / 2) * pitch, 0.0), width - 1.001)
        y = min(max(v + (i // _SIDE - (_SIDE - 1) / 2) * pitch, 0.0), height - 1.001)
        at, right, down = start + int(y) * width + int(x), x - int(x), y - int(y)
        upper = pixels[at] * (1 - right) + pixels[at + 1] * right
        out[i] = upper * (1 - down) + (pixels[at + width] * (1 - right) + pixels[at + width + 1] * right) * down
    mean, length = out.mean(), out.std() * _SIDE + 1e-3
    for i in range(len(out)):
        out[i] = (out[i] - mean) / length


@kernel
def _describe_landmarks(landmarks: Records, pictures: Image, slots: Ints) -> Floats:
    thumbnails = np.empty((len(slots), _SIDE * _SIDE), np.float32)
    for index, slot in enumerate(slots):
        plane, u, v = picture_of(slot, landmarks[slot], _LEVEL)
        _thumbnail(pictures, plane, u, v, _PITCH, thumbnails[index])
    return thumbnails


@kernel
def _describe_corners(pixels: Image, plane: Plane, corners: Floats) -> Floats:
    thumbnails = np.empty((len(corners) * len(_SCALES), _SIDE * _SIDE), np.float32)
    for index in range(len(thumbnails)):
        corner, pitch = corners[index // len(_SCALES)], _PITCH * _SCALES[index % len(_SCALES)]
        _thumbnail(pixels, plane, corner[0] / (1 << _LEVEL), corner[1] / (1 << _LEVEL), pitch, thumbnails[index])
    return thumbnails
