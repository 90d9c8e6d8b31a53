"""The part of the pipeline that remembers the floor around the robot, in the odom frame. It is always on."""

import math
from typing import NamedTuple

from runtime.costmap.local_map import LocalMap
from runtime.costmap.survey import Sight, Surveyor
from runtime.odometry.state import OdometryState
from runtime.values import StereoRig

_STALE_FLOOR = 2.0  # seconds of blindness, in which something may have come to stand on floor that was free


class Surroundings(NamedTuple):
    """For reading only, and valid until the costmap's next update."""

    grid: LocalMap
    sight: Sight | None  # what this frame has added; None if the camera saw nothing


class Costmap:
    def __init__(self, rig: StereoRig, robot_radius: float, robot_height: float) -> None:
        self._surveyor = Surveyor(rig, robot_height)
        self._grid = LocalMap(robot_radius)
        self._seen_at = math.nan

    def update(self, odometry: OdometryState) -> Surroundings:
        """When in doubt it forgets free floor, and keeps the obstacles."""
        unseen_for = odometry.interval.t - self._seen_at
        if odometry.is_displaced or unseen_for > _STALE_FLOOR:
            self._grid.forget_floor()
        if not (odometry.seen and odometry.is_visual):
            return Surroundings(self._grid, None)
        sight = self._surveyor.survey(odometry.seen.frame, odometry.T_base_camera)
        elapsed = unseen_for if unseen_for > 0 else odometry.interval.dt
        self._grid.update(sight, odometry.T_base_camera, odometry.pose, elapsed)
        self._seen_at = odometry.interval.t
        return Surroundings(self._grid, sight)
