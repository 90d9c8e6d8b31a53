"""A mission as plain data: what was asked, the state that it is in, and what that state has to remember."""

from dataclasses import dataclass, field
from typing import Final, Literal, NamedTuple

from runtime.control.order import Course, Feedback
from runtime.core.events import Event
from runtime.core.geometry import Pose2
from runtime.costmap.costmap import Surroundings
from runtime.localisation.state import Localisation, Task
from runtime.map.topometric import TopometricPose
from runtime.map.workers import Workers
from runtime.mission.errand import Errand
from runtime.mission.settings import MissionSettings
from runtime.odometry.state import OdometryState
from runtime.values import StereoRig, Twist

Kind = Literal["follow", "repeat", "dock", "go", "hand"]
Outcome = Literal["arrived", "stopped", "replaced", "failed"]
State = Literal[
    "by hand",
    "stopping",
    "localising",
    "planning",
    "driving",
    "extending",
    "yielding",
    "detouring",
    "rerouting",
    "blocked",
    "settling",
    "confirming",
    "waiting",
    "arrived",
    "stopped",
    "replaced",
    "failed",
]
OUTCOMES = ("arrived", "stopped", "replaced", "failed")


@dataclass
class Approach:
    """What has been tried on the way to the present place."""

    searches: int = 0
    settlings: int = 0
    is_found: bool = False  # by a search
    has_looked_around: bool = False  # on the place
    blocked: tuple[TopometricPose, ...] = ()  # where the ways that it has given up were blocked


class Report(NamedTuple):
    id: int
    kind: Kind
    state: State
    reason: str  # why it was stopped or has failed
    errand: Errand | None
    reached: int  # places so far, over all loops

    @property
    def has_ended(self) -> bool:
        return self.state in OUTCOMES

    @property
    def title(self) -> str:
        places = " " + ", ".join(map(repr, self.errand.names)) if self.errand else ""
        return f"mission {self.id} ({self.kind}{places})"


@dataclass
class Mission:
    id: int
    kind: Kind
    state: State
    errand: Errand | None = None
    may_detour: bool = False
    is_paused: bool = False
    reason: str = ""
    event: Event | None = None  # for the supervisor, if it ends over one
    seconds: float = 0.0  # in this state, or since it last made headway in it
    stalled: float = 0.0  # seconds since it last made headway at all

    course: Course | None = None  # for control
    hand: Twist | None = None
    task: Task | None = None  # for the localiser
    ticket: int = 0  # of the question to the workers
    asked_at: Pose2 | None = None  # T_odom_base then

    reached: int = 0
    approach: Approach = field(default_factory=Approach)
    is_lost: bool = False  # the localiser's pose has proved wrong
    turns: int = 0  # of the present look around
    headway: float = 0.0  # the course's time when it last counted as that
    passed: int = 0  # places on the present leg
    may_extend: bool = False  # the present leg
    detours: int = 0  # round the present obstacle
    obstacle: TopometricPose | None = None

    @property
    def has_ended(self) -> bool:
        return self.state in OUTCOMES

    @property
    def report(self) -> Report:
        return Report(self.id, self.kind, self.state, self.reason if self.has_ended else "", self.errand, self.reached)

    def goals(self, most: int) -> tuple[str, ...]:
        return self.errand.upcoming(self.reached, most) if self.errand else ()

    def set_course(self, course: Course | None) -> None:
        self.course = course
        self.headway = 0.0

    def note_arrival(self) -> None:
        self.reached += 1
        self.approach = Approach()


class Situation(NamedTuple):
    """All that a state may read."""

    rig: StereoRig
    odometry: OdometryState
    surroundings: Surroundings
    localisation: Localisation
    control: Feedback  # as of the step before
    workers: Workers
    settings: MissionSettings


GIVE_UP: Final = "give up"
Next = State | Literal["give up"] | None
"""What a state's step gives: the next state; `GIVE_UP`, for its one way to fail; or None, to stay."""
