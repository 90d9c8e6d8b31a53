"""The bounded map: what is known about each landmark, and what it looked like.

A landmark's state is (a, b, rho): its ray and inverse depth in the camera frame where it was born.
Unlike x, y, z, these stay nearly Gaussian at any distance (Civera et al. 2008).
"""

import math
from typing import Any

import numpy as np

from runtime.core.arrays import Floats, Image, Ints, inlined, kernel, lean_kernel
from runtime.core.lanes import LANES, load, store
from runtime.core.wide import prefetch
from runtime.vision.algebra import (
    Lens,
    Vector,
    add_scaled,
    column,
    copy_pose,
    into_frame,
    pair,
    pixel_shift,
    put,
    rotate,
    unrotate,
    vector,
)
from runtime.vision.calibration import IN_WINDOW
from runtime.vision.patches import Plane, at_level, plane_of
from runtime.vision.pyramid import LEVELS

WINDOW = 8  # keyframes that are adjusted together
CROP = 28  # side of the stored picture, at every pyramid level
MIN_INVERSE_DEPTH = 1e-3
FREE = -1
_AHEAD = 12  # slots, fetched before their turn
_FOREVER = np.iinfo(np.int64).max

Records = Any  # a structured array; kernels read its fields as attributes
Record = Any

LANDMARK = np.dtype(
    [
        ("id", np.int64),
        ("point", float, 4),  # homogeneous, in the world; follows from anchor and state
        ("last_seen", np.int64),  # frame number
        ("hits", np.int32),
        ("misses", np.int32),  # frames in a row in which it was sought in vain
        ("strikes", np.int32),  # matches that contradict the rest of the scene
        ("level", np.int32),  # of the pyramid, on which it is measured
        ("is_adopted", np.bool_),  # its picture is from another day, and maybe under other light
        ("keyframes", np.int64),  # one bit for each row of sightings in use
        ("T_world_anchor", float, (3, 4)),
        ("state", float, 3),
        ("covariance", float, (3, 3)),
        ("T_world_view", float, (3, 4)),  # from where its picture was taken
        ("view_pixel", float, 2),
        ("slant", float, 2),  # of its surface in that view; see stereo.py
        ("stereo_slant", float, 2),
        ("prior_information", float, (3, 3)),  # from keyframes that have left the window
        ("prior_vector", float, 3),
        ("prior_by_calibration", float, (3, IN_WINDOW)),  # the derivative of that vector
        ("state_by_calibration", float, (3, IN_WINDOW)),
        ("sightings", float, (WINDOW, 7)),  # u, v, disparity; information of (u, v) and of the disparity
    ],
    align=True,
)
# For fetching ahead: a whole record, the fields before `prior_information`, and those up to `last_seen`.
RECORD_BYTES = LANDMARK.itemsize
BYTES_TO_MATCH = 416
_BYTES_TO_AGE = 48

MATCH = np.dtype(
    [
        ("slot", np.int64),
        ("found", np.bool_),
        ("inlier", np.bool_),
        ("is_stretched", np.bool_),  # the stored picture is due for renewal
        ("pixel", float, 2),  # less the lens's error
        ("raw_pixel", float, 2),
        ("slant", float, 2),
        ("noise", float, 3),  # covariance of the pixel
        ("spread", float, 3),  # covariance of its prediction, from the landmark's own
        ("surprise", float),  # squared Mahalanobis distance from the prediction
    ],
    align=True,
)


class LandmarkMap:
    """Each restart begins a new part, whose world is only a guess away from the last. One part is open at a time."""

    def __init__(self, capacity: int) -> None:
        self.landmarks: Records = np.zeros(capacity, LANDMARK)
        self.landmarks["id"] = FREE
        # One spare entry, for wide loads. Filled now, so that no page is first touched mid-route.
        self.pictures = np.full((capacity + 1, LEVELS, CROP, CROP), 0, np.uint8)
        self.next_id = 0
        # Apart from the records, so that passing over a landmark far out of view costs no cache miss.
        self.asleep_until = np.zeros(capacity, np.int64)
        self.part = 0
        self.part_of = np.zeros(capacity, np.int64)
        self._parts = 0
        self.mergers = 0  # at each, the open part may have jumped
        self.has_begun = False  # it has a world, if maybe no landmarks

    def __len__(self) -> int:
        return int(np.count_nonzero(self.landmarks["id"] != FREE))

    def new_part(self) -> int:
        self._parts += 1
        return self._parts

    def open(self, part: int) -> None:
        """Seek every landmark of this part, however long it has been out of view, and none of any other."""
        self.part = part
        self.asleep_until[:] = np.where(self.part_of == part, 0, _FOREVER)

    def absorb(self, part: int) -> None:
        """Add another part to the open one, since they have proved to share a world."""
        self.part_of[self.part_of == part] = self.part
        self.mergers += 1
        self.open(self.part)

    def spare_slots(self, count: int) -> Ints:
        """For new landmarks: free slots, then those of the landmarks that were seen longest ago."""
        slots = np.empty(count, np.int64)
        _find_stalest(self.landmarks, slots)
        self.asleep_until[slots] = 0
        self.part_of[slots] = self.part
        return slots


@kernel
def _find_stalest(landmarks: Records, slots: Ints) -> None:
    size = len(landmarks)
    free = 0
    order = np.empty(size, np.int64)
    for slot in range(size):
        if free == len(slots):
            return
        prefetch(landmarks, slot + _AHEAD, _BYTES_TO_AGE)
        order[slot] = landmarks[slot].last_seen * size + slot
        if landmarks[slot].id == FREE:
            slots[free] = slot
            order[slot] = _FOREVER
            free += 1
    # The rest are kept in order as they come. Few displace any, so this is quicker than a partition.
    stalest = np.full(len(slots) - free + 1, _FOREVER)
    for key in order:
        at = len(stalest) - 1
        while at and key < stalest[at - 1]:
            stalest[at] = stalest[at - 1]
            at -= 1
        stalest[at] = key
    for index in range(free, len(slots)):
        slots[index] = stalest[index - free] % size


@inlined
def update_point(landmark: Record) -> None:
    landmark.state[2] = max(landmark.state[2], MIN_INVERSE_DEPTH)
    a, b, rho = vector(landmark.state)
    ray = rotate(landmark.T_world_anchor, (a, b, 1.0))
    put(landmark.point, add_scaled(ray, rho, column(landmark.T_world_anchor, 3)))
    landmark.point[3] = rho


@inlined
def seen_from(T_world_camera: Floats, landmark: Record) -> Vector:
    """The landmark in the camera frame, multiplied by its rho."""
    return into_frame(T_world_camera, vector(landmark.point), landmark.point[3])


@inlined
def state_jacobian(lens: Lens, T_world_camera: Floats, landmark: Record, q: Vector) -> tuple[Vector, Vector, Vector]:
    """Derivatives of u, v and disparity by the state, where q is `seen_from` this camera."""
    by_a = unrotate(T_world_camera, column(landmark.T_world_anchor, 0))
    by_b = unrotate(T_world_camera, column(landmark.T_world_anchor, 1))
    by_rho = into_frame(T_world_camera, column(landmark.T_world_anchor, 3), 1.0)
    a = pixel_shift(lens, q, by_a)
    b = pixel_shift(lens, q, by_b)
    rho = pixel_shift(lens, q, by_rho)
    scale = 1 / q[2]
    reach = lens[0] * lens[4] * scale
    by_depth = -reach * landmark.point[3] * scale
    disparity = (by_depth * by_a[2], by_depth * by_b[2], by_depth * by_rho[2] + reach)
    return (a[0], b[0], rho[0]), (a[1], b[1], rho[1]), disparity


@inlined
def picture_of(slot: int, landmark: Record, level: int) -> tuple[Plane, float, float]:
    """Where a level of the stored picture is, and where the landmark is in it."""
    u, v = at_level(pair(landmark.view_pixel), level)
    plane = ((slot * LEVELS + level) * CROP * CROP, CROP, CROP)
    return plane, u - math.floor(u) + (CROP // 2 - 1), v - math.floor(v) + (CROP // 2 - 1)


@lean_kernel
def take_picture(
    landmark: Record,
    picture: Image,
    pixels: Image,
    layout: Ints,
    T_world_camera: Floats,
    view: tuple[float, float, float, float],
) -> None:
    """Store its present appearance. `view` is (u, v, slant). Whole pixels are copied, so nothing is blurred."""
    copy_pose(T_world_camera, landmark.T_world_view)
    put(landmark.view_pixel, view[:2])
    put(landmark.slant, view[2:])
    put(landmark.stereo_slant, view[2:])
    for level in range(LEVELS):
        start, width, height = plane_of(layout, level)
        left = math.floor(view[0] / (1 << level)) - (CROP // 2 - 1)
        top = math.floor(view[1] / (1 << level)) - (CROP // 2 - 1)
        for row in range(CROP):
            at = start + min(max(top + row, 0), height - 1) * width
            if 0 <= left <= width - CROP:
                for i in (0, CROP - LANES):
                    store(picture, (level * CROP + row) * CROP + i, load(pixels, at + left + i))
                continue
            for i in range(CROP):
                picture[level, row, i] = pixels[np.uint64(at + min(max(left + i, 0), width - 1))]
