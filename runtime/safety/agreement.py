"""Do the commands, the wheels and the camera tell the same story?"""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.events import Event, event
from runtime.core.geometry import Pose2, invert
from runtime.values import Odometry
from runtime.vision.tracks import Tracks
from runtime.vision.wheel_history import WheelHistory

_WINDOW = 0.19  # seconds that are compared at a time
_SLIP_WINDOWS = 3  # in a row; a shove spoils two at most
_STALL_WINDOWS = 5  # outlasts any dead time
_DISTANCE_FLOOR = 0.008  # metres in one window; less is noise
_TURN_FLOOR = 0.025  # radians in one window, the same
_ORDINARY_VEER = 0.25  # rad/m: wheels that grip 6 % apart on a narrow base; one that spins gives over 4
_LONGEST_LEVER = 0.6  # from the axle to a camera whose mount is unknown
_STRAIGHT_WINDOWS = 15
_MAX_SCALE_ERROR = 0.06  # of the distance
_MAX_YAW_ERROR_DEG = 0.5
_MAX_PITCH_ERROR_DEG = 1.0


class Motion(NamedTuple):
    distance: float
    turn: float

    def __str__(self) -> str:
        return f"{self.distance:.2f} m and {math.degrees(self.turn):.0f} deg"

    @property
    def size(self) -> float:
        """As a multiple of what is noise."""
        return math.hypot(self.distance / _DISTANCE_FLOOR, self.turn / _TURN_FLOOR)


class Agreement:
    """Unless the mount is known, only the sizes of the motions can be compared."""

    def __init__(self, is_mount_known: bool) -> None:
        self._is_mount_known = is_mount_known
        self._wheels = WheelHistory()
        self._start: tuple[float, Pose2, Floats | None] | None = None
        self._sent = Motion(0.0, 0.0)
        self._slips: list[tuple[Motion, Motion]] = []
        self._stalls: list[tuple[Motion, Motion]] = []
        self._straights: deque[tuple[float, float, float]] = deque(maxlen=_STRAIGHT_WINDOWS)
        self.warnings: list[Event] = []

    def note_command(self, v: float, omega: float, dt: float) -> None:
        self._sent = Motion(self._sent.distance + v * dt, self._sent.turn + omega * dt)

    def check(self, odometry: Odometry | None, tracks: Tracks | None, T_base_camera: Floats) -> Event | None:
        self._wheels.add(odometry)
        if tracks is None or (self._start and 0 <= tracks.t - self._start[0] < _WINDOW):
            return None
        pose = self._wheels.pose_at(tracks.t)
        camera = None if tracks.lost or tracks.is_reckoned else tracks.T_world_camera
        camera = camera @ invert(T_base_camera) if camera is not None and self._is_mount_known else camera
        start = self._start
        sent = self._sent
        self._start = (tracks.t, pose, camera) if pose else None
        self._sent = Motion(0.0, 0.0)
        if start is None or pose is None:
            return None
        rolled = start[1].inverse() @ pose
        wheels = Motion(rolled.x, rolled.yaw)

        self._stalls = [*self._stalls, (sent, wheels)] if sent.size > 1 and wheels.size < 0.25 * sent.size else []
        if len(self._stalls) >= _STALL_WINDOWS:
            return event("stall", sent=_total(self._stalls, 0), wheels=_total(self._stalls, 1))
        if start[2] is not None and camera is not None:
            self._compare(wheels, invert(start[2]) @ camera)
        if len(self._slips) >= _SLIP_WINDOWS:
            return event("slip", wheels=_total(self._slips, 0), seen=_total(self._slips, 1))
        return None

    def _compare(self, wheels: Motion, T: Floats) -> None:
        """`T` is the motion that the camera saw."""
        if not self._is_mount_known:
            angle = math.acos(min(max((np.trace(T) - 2) / 2, -1), 1))
            seen = Motion(math.copysign(math.hypot(*T[:3, 3]), wheels.distance), math.copysign(angle, wheels.turn))
            floor = _DISTANCE_FLOOR + _LONGEST_LEVER * angle
        else:
            seen = Motion(float(T[0, 3]), Pose2.from_matrix(T).yaw)
            floor = _DISTANCE_FLOOR
            if abs(seen.distance) > 0.015 and abs(seen.turn) < 0.5 * abs(seen.distance) and wheels.distance:
                yaw_deg = math.degrees(seen.turn / 2 - math.atan(T[1, 3] / T[0, 3]))
                pitch_deg = math.degrees(math.atan(T[2, 3] / T[0, 3]))
                self._straights.append((seen.distance / wheels.distance, yaw_deg, pitch_deg))
                self._judge_calibration()
        turn_floor = max(_TURN_FLOOR, _ORDINARY_VEER * abs(wheels.distance))
        slips = _differ(wheels.distance, seen.distance, floor) or _differ(wheels.turn, seen.turn, turn_floor)
        self._slips = [*self._slips, (wheels, seen)] if slips else []

    def _judge_calibration(self) -> None:
        """A wheeled base cannot move sideways or upward. If it seems to, the camera has turned."""
        if len(self._straights) < _STRAIGHT_WINDOWS:
            return
        ratio, yaw, pitch = map(statistics.median, zip(*self._straights, strict=True))
        self.warnings = []
        if abs(ratio - 1) > _MAX_SCALE_ERROR:
            self.warnings.append(event("wrong_scale", ratio=ratio))
        if abs(yaw) > _MAX_YAW_ERROR_DEG or abs(pitch) > _MAX_PITCH_ERROR_DEG:
            self.warnings.append(event("wrong_mount", yaw=yaw, pitch=pitch))


def _differ(first: float, second: float, floor: float) -> bool:
    return abs(first - second) > max(floor, 0.5 * abs(first), 0.5 * abs(second))


def _total(pairs: list[tuple[Motion, Motion]], side: int) -> Motion:
    return Motion(sum(pair[side].distance for pair in pairs), sum(pair[side].turn for pair in pairs))
