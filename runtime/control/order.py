"""What control is told to do, and how it tells the mission where it has got to."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from runtime.control.step import State
from runtime.core.events import Event
from runtime.core.geometry import Pose2
from runtime.trajectory.trajectory import STANDING, Trajectory
from runtime.values import Twist


@dataclass(frozen=True, eq=False)
class Course:
    """A trajectory to follow once. Another object is another course, even with the same trajectory."""

    trajectory: Trajectory
    rejoins_at: float | None = None  # seconds; it makes this a detour, in the frame of the course before


class Standstill(NamedTuple):
    state: State
    event: Event | None = None


class Order(NamedTuple):
    course: Course | None = None
    T_route_odom: Pose2 | None = None  # None lays the course where the base is as it begins
    speed_limit: float = math.inf
    is_paused: bool = False
    hand: Twist | None = None  # what an operator asks for, in place of a course
    blocked: Event | None = None  # to report in place of an obstacle
    otherwise: Standstill | None = None  # to report while no course is followed; None tells how the last one ended


class Feedback(NamedTuple):
    course: Course | None = None  # that this is about
    state: State = "idle"
    event: Event | None = None
    held_for: float = 0.0  # seconds
    route: Trajectory = STANDING  # the course as it is timed for this robot
    route_time: float = 0.0
    pose: Pose2 = Pose2()  # of the base, in the course's frame
    gap: float = math.inf  # metres that the robot can go along it before it touches something
    is_on_detour: bool = False

    @property
    def is_active(self) -> bool:
        return self.state in ("following", "holding")
