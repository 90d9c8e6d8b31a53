"""The head on a robot: where its joints put the camera, and where it should look next."""

import math
from contextlib import suppress

import numpy as np
from pydantic import Field

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, invert, rigid
from runtime.core.settings import Settings
from runtime.devices import Joints
from runtime.errors import DeviceError
from runtime.gaze.springs import SpringHead, age_weight
from runtime.values import JointReading
from runtime.vision.tracker import Tracker
from runtime.vision.tracks import Tracks

_ENOUGH = 15
_RAMP_FRAMES = 15
_MIN_FACING = math.cos(math.radians(70))
_CENTRING = 0.25  # with a full view; it fades as landmarks get scarce
_MAX_PAN = math.radians(88)
_MAX_TILT = math.radians(45)
_LONGEST_STEP = 0.1  # seconds
_LONGEST_GAP = 1.0  # seconds


class HeadSettings(Settings):
    """The joints are (pan, tilt), with pan outside. Positive is left and down, and at zero the camera is at its mount.
    The axes are placed from the left lens."""

    gaze: bool = True  # false holds the head still at zero
    max_speed: float = Field(default=1.5, gt=0, le=3)
    pan_axis_x: float = Field(default=-0.05, ge=-0.5, le=0.5)
    pan_axis_y: float = Field(default=-0.0175, ge=-0.5, le=0.5)
    tilt_axis_x: float = Field(default=-0.025, ge=-0.5, le=0.5)
    tilt_axis_z: float = Field(default=-0.04, ge=-0.5, le=0.5)

    def camera_at(self, T_base_camera: Floats, pan: float, tilt: float) -> Floats:
        x, y, z = T_base_camera[:3, 3].tolist()
        axis = Pose2(x + self.pan_axis_x, y + self.pan_axis_y)
        cos = math.cos(tilt)
        sin = math.sin(tilt)
        R = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
        centre = x + self.tilt_axis_x, y, z + self.tilt_axis_z
        return (axis @ Pose2(yaw=pan) @ axis.inverse()).matrix() @ rigid(R, centre - R @ centre) @ T_base_camera


class Gaze:
    def __init__(self, settings: HeadSettings, T_base_camera: Floats, landmarks: int, pan: float, tilt: float) -> None:
        self._springs = SpringHead(settings.max_speed, _ENOUGH)
        self._landmarks = landmarks
        self._springs.angles = np.array([-pan, tilt])
        self._R_rest_base = T_base_camera[:3, :3].T

    def goal(
        self, tracks: Tracks, facing: Floats, ages: Floats, T_base_camera: Floats, dt: float
    ) -> tuple[float, float]:
        """While it is lost, the head waits where it last saw something."""
        springs = self._springs
        if not tracks.lost:
            R = self._R_rest_base @ (T_base_camera @ invert(tracks.T_world_camera))[:3, :3]
            weights = age_weight(ages, _RAMP_FRAMES) * (facing > _MIN_FACING)
            centring = _CENTRING * min(len(ages) / self._landmarks, 1) ** 3
            springs.pull((tracks.points - tracks.T_world_camera[:3, 3]) @ R.T, weights, dt, centring)
            springs.angles = springs.angles.clip([-_MAX_PAN, -_MAX_TILT], [_MAX_PAN, _MAX_TILT])
        return -float(springs.angles[0]), float(springs.angles[1])


class Head:
    """The loop's side of the head. Servoing uses the angles measured at each exposure, never the goal."""

    def __init__(self, joints: Joints, settings: HeadSettings, T_base_camera: Floats, landmarks: int) -> None:
        self._joints = joints
        self._settings = settings
        self._rest = T_base_camera
        self._landmarks = landmarks
        self._gaze: Gaze | None = None
        self._t = math.nan

    def read(self) -> JointReading:
        if not (reading := self._joints.read()):
            raise DeviceError("no angles yet: check their power, ids and baud rate")
        return reading

    def mount_at(self, reading: JointReading, t: float) -> Floats:
        return self._settings.camera_at(self._rest, *reading.at(t))

    def look(self, reading: JointReading, tracker: Tracker, tracks: Tracks, T_base_camera: Floats) -> None:
        dt = tracks.t - self._t
        self._t = tracks.t
        if not (self._gaze and 0 <= dt < _LONGEST_GAP):  # as after a fault, in which the head may have been turned
            self._gaze = Gaze(self._settings, self._rest, self._landmarks, *reading.at(math.inf))
            dt = 0.0
        goal = self._gaze.goal(tracks, *tracker.angles_and_ages(tracks), T_base_camera, min(dt, _LONGEST_STEP))
        with suppress(DeviceError):  # the next read reports it
            self._joints.command(goal if self._settings.gaze else (0.0, 0.0))
