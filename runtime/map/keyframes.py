"""A map keyframe: what the camera saw from one pose, in about 11 kB. Its landmarks' patches come from one image."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from runtime.core.arrays import Floats, Image, Ints, lean_kernel
from runtime.core.geometry import Pose2
from runtime.values import StereoRig
from runtime.vision.algebra import Lens, copy_pose, lens_of, project, put, unproject
from runtime.vision.landmarks import CROP, LANDMARK, Records, seen_from, take_picture, update_point
from runtime.vision.matching import PROVEN, slant_in
from runtime.vision.pyramid import LEVELS, Pyramid

MOST_LANDMARKS = 140  # which with the image stay within that size

# Part of two file formats. `nearness` is the inverse depth, `deviation` its sigma, and `key` the landmark's id.
KEYFRAME_LANDMARK = np.dtype(
    [("pixel", "<u2", 2), ("nearness", "<f2"), ("deviation", "<f2"), ("slant", "<f2", 2), ("key", "<u4")]
)

_SUBPIXELS = 16  # steps of a stored coordinate to a pixel
_BORDER = 16  # pixels that a patch needs at half size
_BYTES_PER_PIXEL = 0.115  # of the half-size image: 8.8 kB on a D435, so that four map keyframes fit a metre
_QUALITIES = (85, 75, 65, 55, 45, 35, 27, 20, 12)  # of JPEG, tried in turn
_PIXEL_SIGMA = 0.2  # pixels, of a landmark's direction


class Snapshot(NamedTuple):
    """A map keyframe before its image is compressed, which takes too long for the loop."""

    image: Image  # the left one, at half size
    landmarks: Records


class MapKeyframe(NamedTuple):
    pose: Pose2  # of the base
    T_base_camera: Floats
    jpeg: bytes
    landmarks: Records
    sigma: float = 0.0  # metres that `pose` may be off from the taught path; 0 for a taught one


def half_size(image: Image) -> Image:
    return np.asarray(cv2.pyrDown(image), np.uint8)


def compress(image: Image) -> bytes:
    for quality in _QUALITIES:
        jpeg = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1])[1]
        if jpeg.size <= _BYTES_PER_PIXEL * image.size:
            break
    return jpeg.tobytes()


def decompress(jpeg: bytes, rig: StereoRig) -> Image:
    image = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_GRAYSCALE) if jpeg else None
    if image is None or image.shape != (-(-rig.height // 2), -(-rig.width // 2)):
        raise ValueError("an image does not fit its camera")
    return np.asarray(image, np.uint8)


def landmarks_in_view(records: Records, keys: Ints, T_world_camera: Floats, rig: StereoRig) -> Records:
    """From records of the tracker's map. The pixel is only projected: the picture is cut there, so they agree."""
    table = np.zeros((len(records), 6))
    _project(records, lens_of(rig), np.ascontiguousarray(T_world_camera), table)
    inside = (table[:, :2] > _BORDER) & (table[:, :2] < (rig.width - _BORDER, rig.height - _BORDER))
    kept = np.flatnonzero(inside.all(axis=1) & (table[:, 2] > 0) & (np.abs(table[:, 2:]) < 1e3).all(axis=1))
    kept = kept[np.linspace(0, len(kept) - 1, min(len(kept), MOST_LANDMARKS)).astype(int)]
    rows = np.zeros(len(kept), KEYFRAME_LANDMARK)
    table = table[kept]
    rows["pixel"] = np.rint(_SUBPIXELS * table[:, :2])
    rows["key"] = keys[kept]
    rows["nearness"] = table[:, 2]
    rows["deviation"] = table[:, 3].clip(1e-4)
    rows["slant"] = table[:, 4:]
    return rows


def fill_from_half(pyramid: Pyramid, image: Image) -> None:
    levels = pyramid.levels
    cv2.GaussianBlur(image, (3, 3), 0.55, dst=levels[1])  # the tracker's own half-size image is that much smoother
    cv2.pyrUp(image, dst=levels[0], dstsize=levels[0].shape[::-1])
    for level in range(2, LEVELS):
        cv2.pyrDown(levels[level - 1], dst=levels[level])


class KeyframeReader:
    """Turns a map keyframe back into records and pictures for a tracker's map."""

    def __init__(self, rig: StereoRig) -> None:
        self._rig = rig
        self._pyramid = Pyramid(rig.width, rig.height)

    def unpack(self, image: Image, rows: Records, T_world_camera: Floats) -> tuple[Records, Image]:
        rig = self._rig
        fill_from_half(self._pyramid, image)
        pixels = (rows["pixel"] / _SUBPIXELS).clip(0, (rig.width - 1, rig.height - 1))
        table = np.nan_to_num(np.column_stack([pixels, rows["nearness"], rows["deviation"], rows["slant"]]), posinf=0)
        records = np.zeros(len(rows), LANDMARK)
        pictures = np.empty((len(rows), LEVELS, CROP, CROP), np.uint8)
        pyramid = self._pyramid.pixels, self._pyramid.layout
        _restore(table, lens_of(rig), np.ascontiguousarray(T_world_camera), *pyramid, records, pictures)
        return records, pictures


@lean_kernel
def _project(records: Records, lens: Lens, T: Floats, table: Floats) -> None:
    for index in range(len(records)):
        landmark = records[index]
        row = table[index]
        q = seen_from(T, landmark)
        row[0], row[1] = project(lens, q)
        row[2] = landmark.point[3] / q[2]
        row[3] = math.sqrt(landmark.covariance[2, 2]) / (q[2] * q[2])
        row[4], row[5] = slant_in(T, landmark)


@lean_kernel
def _restore(
    table: Floats, lens: Lens, T: Floats, pixels: Image, layout: Ints, records: Records, pictures: Image
) -> None:
    for index in range(len(records)):
        landmark = records[index]
        u, v, nearness, sigma, slant_u, slant_v = table[index]
        landmark.id = index
        landmark.level = 1
        landmark.hits = PROVEN
        landmark.is_adopted = True
        take_picture(landmark, pictures[index], pixels, layout, T, (u, v, slant_u, slant_v))
        copy_pose(T, landmark.T_world_anchor)
        put(landmark.state, (*unproject(lens, u, v)[:2], nearness))
        landmark.covariance[0, 0] = landmark.covariance[1, 1] = (_PIXEL_SIGMA / lens[0]) ** 2
        landmark.covariance[2, 2] = max(sigma, 1e-4) ** 2
        update_point(landmark)
