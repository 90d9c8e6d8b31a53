"""What the robot can be asked."""

from typing import Literal, NamedTuple

from runtime.localisation.docking import DockGoal
from runtime.map.queries import Answer, Leg
from runtime.mission.errand import Errand
from runtime.trajectory.trajectory import Trajectory

Action = Literal[
    "follow",
    "teach",
    "drive",
    "finish",
    "go",
    "place",
    "answer",
    "pause",
    "resume",
    "brake",
    "stop",
    "halt",
    "reset",
    "shutdown",
]
"""`brake` ends a motion along its curve, `stop` at once, and `halt` at once and until `reset`."""

STARTS = ("follow", "teach", "go")  # of a run, and so of its log


class Request(NamedTuple):
    action: Action
    route: Trajectory | None = None
    leg: Leg | None = None  # makes the route a repeat
    dock_goal: DockGoal | None = None  # makes the route a docking
    may_detour: bool = False
    speeds: tuple[float, float] = (0.0, 0.0)  # to drive by hand
    client: int = 0  # whose hand that is
    errand: Errand | None = None
    answer: Answer | None = None  # of the site, with any route in `route`
