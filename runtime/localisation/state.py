"""What the localiser is asked to do, and what it hands on for each step. Another object is another task."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from runtime.core.events import Event
from runtime.core.geometry import Pose2
from runtime.localisation.docking import DockGoal
from runtime.map.queries import Leg
from runtime.map.topometric import TopometricPose

_ON_THE_PLACE = 0.01  # metres
_ON_THE_PLACE_YAW = math.radians(0.5)


@dataclass(frozen=True, eq=False)
class FollowLeg:
    leg: Leg
    T_odom_leg: Pose2 | None = None  # where the robot was when the leg was planned; None if it is still there


@dataclass(frozen=True, eq=False)
class LookAround:
    """Search the site with every view, while the mission turns the robot on the spot."""

    goal: str  # only the part of the site that is joined to this place counts
    is_lost: bool  # the present pose has proved wrong


Task = FollowLeg | LookAround | DockGoal


class Correction(NamedTuple):
    """What one registration did to the pose."""

    offset: Pose2  # in the base's frame
    dead_reckoned: float  # metres since the one before
    sigma: float  # metres by which the pose may now be off the taught path
    share: float  # of the map keyframe's landmarks, those that are still there
    route: str  # of the map keyframe
    crossed_from: str  # the route before, if the edge to it is so uncertain that the offset is its error, not drift


class OnLeg(NamedTuple):
    leg: Leg
    pose: Pose2  # T_leg_base
    point: int  # the nearest of the leg's
    unmatched: float  # metres driven past map keyframes, since one was last recognised
    is_confirmed: bool  # twice since the robot came to rest; and at a place, beyond doubt by its own keyframe
    goal_share: float  # the most of the place's own keyframe that was recognised
    sigma: float  # metres, as of the newest correction
    correction: Correction | None  # of this step

    @property
    def metres(self) -> float:
        return float(self.leg.metres[self.point])

    @property
    def is_new_way(self) -> bool:
        """No map keyframe faces the way that the robot drives here."""
        return bool(self.leg.is_new[self.point])

    @property
    def is_on_the_place(self) -> bool:
        x, y, yaw = self.leg.place.inverse() @ self.pose
        return self.leg.ending == "place" and math.hypot(x, y) <= _ON_THE_PLACE and abs(yaw) <= _ON_THE_PLACE_YAW


class Localisation(NamedTuple):
    task: Task | None = None  # that this is about
    pose: TopometricPose | None = None  # None while it is unknown
    T_route_odom: Pose2 | None = None  # of the leg, or of the way to the dock
    on_leg: OnLeg | None = None
    is_searching: bool = False  # views are waiting for the site's answer
    is_found: bool = False  # by the task's look around
    why_unsure: str = ""
    failure: Event | None = None  # which a person must see to
