"""A drive as the calibration sees it, and the pattern that makes every unknown show."""

import math
from dataclasses import dataclass

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.limits import Limits
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoRig
from runtime.vision.tracks import Tracks

_REACH = 0.6  # of the robot's centre; its body and the wheels' drift take the rest of the metre


@dataclass(frozen=True, eq=False)
class Drive:
    rig: StereoRig
    t: Floats  # of the tracked frames
    poses: Floats  # (n, 4, 4) T_world_camera
    maps: Floats  # (n,) poses are comparable only within one map
    points: Floats  # (m, 3) each landmark in the camera frame that last saw it
    wheels: Floats  # (k, 3) t, left and right travel by the nominal radius
    commands: Floats  # (j, 3) t, v, omega; may be empty
    wheel_radius: float
    track_width: float
    applied_offset: float = 0.0  # already added to the camera's timestamps


class Sightings:
    """Gathers a drive's visual half, frame by frame."""

    def __init__(self) -> None:
        self._frames: list[tuple[float, Floats, int]] = []
        self._points: dict[int, Floats] = {}

    def add(self, t: float, T_world_camera: Floats, restarts: int, ids: list[int], points: Floats) -> None:
        self._frames.append((t, T_world_camera, restarts))
        self._points.update(zip(ids, (points - T_world_camera[:3, 3]) @ T_world_camera[:3, :3], strict=True))

    def add_tracks(self, tracks: Tracks) -> None:
        if not tracks.lost:
            self.add(tracks.t, tracks.T_world_camera, tracks.restarts, tracks.ids.tolist(), tracks.points)

    def arrays(self) -> tuple[Floats, Floats, Floats, Floats]:
        t, poses, maps = (np.array([frame[part] for frame in self._frames]) for part in range(3))
        return t, poses.reshape(-1, 4, 4), maps, np.reshape(list(self._points.values()), (-1, 3))


def wheel_travel(odometry: Floats, track_width: float) -> Floats:
    """Rows (t, left, right) from rows (t, x, y, yaw), for a base that tells only its pose."""
    t, x, y, yaw = odometry.T
    yaw = np.unwrap(yaw)
    heading = (yaw[1:] + yaw[:-1]) / 2
    distance = np.append(0, np.cumsum(np.diff(x) * np.cos(heading) + np.diff(y) * np.sin(heading)))
    return np.column_stack([t, distance - yaw * track_width / 2, distance + yaw * track_width / 2])


def calibration_pattern(limits: Limits) -> Trajectory:
    """A star around the start. Each line is driven both ways and each turn undone, so that biases cancel."""
    waypoints = []
    for heading in np.radians([0, 120, 240, 300, 180, 60]).tolist():
        x, y = _REACH * math.cos(heading), _REACH * math.sin(heading)
        waypoints += [(0.0, 0.0, heading), (x, y, heading), (-x, -y, heading), (0.0, 0.0, heading)]
    return Trajectory.from_waypoints([*waypoints, (0.0, 0.0, 0.0)], limits)
