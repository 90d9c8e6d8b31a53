"""What the wheels say of the step from one keyframe to the next, as terms of the window's normal equations."""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, kernel
from runtime.core.geometry import Pose2, adjoint, invert
from runtime.vision.algebra import put
from runtime.vision.calibration import WHEEL_SCALE
from runtime.vision.landmarks import WINDOW, Records
from runtime.vision.small_systems import copy_matrix

LINK = np.dtype(
    [
        ("T_camera_base", float, (4, 4)),
        ("to_base", float, (6, 6)),  # takes the camera's twist into the base's frame
        ("T_before_base", float, (4, 4)),  # as the tracker found it
        ("distance", float),  # by the wheels, along the chord
        ("aside", float),  # and across it, which is nothing on an arc
        ("weights", float, 6),  # along the chord, across it, up, and of the three turns
    ]
)

_SLIP = 2e-5  # m² for each metre
_LEVER = 0.005  # metres for each radian, from the error of the mount
_AT_REST = 5e-4  # metres, from the error of the timing
_SLIDING = 0.01  # of the distance, sideways or upward; it covers a mount that is half a degree off
_FAVOUR = 4.0  # the landmarks' terms overstate what they know by about this
_HELD = 1e-3**-2  # in metres and radians: a step that wheels and floor gave is not for a few landmarks to bend
_ROBUST = 9.0  # squared sigmas at which a distance has half its weight, as on a sill or in a shove


class Rolled(NamedTuple):
    """The wheels at a keyframe."""

    pose: Pose2
    T_base_camera: Floats
    is_leaned_on: bool  # the keyframe's pose rests on them


def fill_link(link: Records, before: tuple[Rolled, Floats] | None, now: Rolled | None, T_world_camera: Floats) -> None:
    """`before` is the previous keyframe's, with its pose."""
    link["weights"] = 0.0
    if now:
        link["T_camera_base"] = invert(now.T_base_camera)
        link["to_base"] = adjoint(now.T_base_camera)
    if now and before:
        step = before[0].pose.inverse() @ now.pose
        distance, link["aside"], _ = Pose2(yaw=-step.yaw / 2) @ step
        link["distance"] = distance
        link["T_before_base"] = before[0].T_base_camera @ invert(before[1]) @ T_world_camera @ link["T_camera_base"]
        variance = _SLIP * abs(distance) + (_LEVER * step.yaw) ** 2 + _AT_REST**2
        sliding = (_SLIDING * distance) ** 2 + (_LEVER * step.yaw) ** 2 + _AT_REST**2
        link["weights"] = _FAVOUR / variance, *[_FAVOUR / sliding] * 2, *[_HELD * now.is_leaned_on] * 3
        if not now.is_leaned_on:
            link["T_before_base"][2, 3] = 0.0


@kernel
def add_links(links: Records, poses: Floats, oldest: int, wheel_scale: float, system: Floats) -> None:
    """`system` is [H | b], with six unknowns for each pose and then those of the calibration."""
    for j in range(WINDOW):
        link = links[j]
        i = (j - 1) % WINDOW
        if j == oldest or not link.weights[0]:
            continue
        first = poses[i] @ links[i].T_camera_base
        second = poses[j] @ link.T_camera_base
        R_first = np.ascontiguousarray(first[:3, :3].T)
        R = R_first @ np.ascontiguousarray(second[:3, :3])
        t = R_first @ (second[:3, 3] - first[:3, 3])
        half = math.atan2(R[1, 0], R[0, 0]) / 2
        to_chord = np.eye(6)
        put(to_chord[0], (math.cos(half), math.sin(half)))
        put(to_chord[1], (-math.sin(half), math.cos(half)))
        by_first = -np.eye(6)
        by_second = np.zeros((6, 6))
        copy_matrix(R, by_second)
        copy_matrix(R, by_second[3:, 3:])
        error = np.zeros(6)
        turn = np.ascontiguousarray(link.T_before_base[:3, :3]) @ R.T
        for a in range(3):
            b = (a + 1) % 3
            c = (a + 2) % 3
            error[a] = link.T_before_base[a, 3] - t[a]
            error[3 + a] = (turn[c, b] - turn[b, c]) / 2
            by_first[a, 3 + b] = -t[c]
            by_first[a, 3 + c] = t[b]
        error = to_chord @ error
        if not link.weights[3]:
            error[1] = link.aside + t[0] * math.sin(half) - t[1] * math.cos(half)
        error[0] = (1 + wheel_scale) * link.distance - t[0] * math.cos(half) - t[1] * math.sin(half)
        J_first = to_chord @ by_first @ links[i].to_base
        J_second = to_chord @ by_second @ link.to_base
        J = np.zeros(14)
        places = np.empty(14, np.int64)
        for k in range(6):
            places[k] = 6 * i + k
            places[6 + k] = 6 * j + k
        put(places[12:], (6 * WINDOW + WHEEL_SCALE, system.shape[1] - 1))
        for row in range(6):
            weight = link.weights[row]
            weight /= 1 + (row < 3) * weight * error[row] ** 2 / (_FAVOUR * _ROBUST)
            put(J, J_first[row])
            put(J[6:], J_second[row])
            put(J[12:], (-link.distance * (row == 0), error[row]))
            for a in range(13):
                for b in range(14):
                    system[places[a], places[b]] += weight * J[a] * J[b]
