"""What the loop asks of the site, which lives in another process, and the answers. The loop never waits for one."""

from typing import NamedTuple

from runtime.core.arrays import Bools, Floats, Image, Ints
from runtime.core.geometry import Pose2, wrap_angle
from runtime.map.keyframes import MapKeyframe, Snapshot
from runtime.map.topometric import ParentEdge, TopometricPose
from runtime.values import StereoRig


class Hypothesis(NamedTuple):
    start: TopometricPose  # where the search began, if this is right
    sectors: Floats  # (2, n) for each part of the horizon: how many landmarks were sought, and their summed correlation
    floor: Floats  # the same, for landmarks on the floor
    fits: int = 0  # pairs of an image and a map keyframe that have agreed with it
    is_remembered: bool = False  # it is where the robot last was, and so needs less proof


class Search(NamedTuple):
    """Where did the search begin? One question for each image, with the evidence so far."""

    rig: StereoRig
    T_base_camera: Floats
    image: Image
    moved: Pose2 = Pose2()  # since it began
    evidence: tuple[Hypothesis, ...] = ()
    goal: str = ""  # only the part of the site that is joined to this route counts
    belief: TopometricPose | None = None  # at its beginning, on a part that is not joined to the goal
    memory: TopometricPose | None = None  # where it is unless it was carried; without one, where it last parked
    has_turned: bool = False  # the evidence is of the whole horizon, so any rival has had its chance


class SearchResult(NamedTuple):
    start: TopometricPose | None
    evidence: tuple[Hypothesis, ...]
    is_ambiguous: bool = False


class Plan(NamedTuple):
    """The next leg from here, through these places."""

    rig: StereoRig
    start: TopometricPose
    goals: tuple[str, ...]
    must_stop: bool  # at each of them
    blocked: tuple[TopometricPose, ...] = ()  # on the way to the first


class PathKeyframe(NamedTuple):
    """A map keyframe beside a leg."""

    keyframe: MapKeyframe  # with its pose in the leg's frame
    route: str
    metres: float  # along the leg
    edge_sigma: float  # metres by which its route may be misplaced against the one before


class Leg(NamedTuple):
    """A stretch of the way, in the frame of the robot when it asked. The arrays have a row every 10 cm."""

    points: Floats  # (n, 2)
    metres: Floats
    routes: tuple[str, ...]
    route_of: Ints
    along: Floats
    frames: Floats  # (n, 3) the pose of each point's route
    is_new: Bools  # no map keyframe faces this direction
    keyframes: tuple[PathKeyframe, ...]
    passes: tuple[float, ...]  # the metres at which it passes a goal without stopping
    ending: str  # "place"; "glance", to turn and see where it is; "more"; or "route", at the end of a repeat

    @property
    def place(self) -> Pose2:
        """The pose at which a leg to a place ends."""
        x, y, yaw = self.frames[-1].tolist()
        return Pose2(x, y, wrap_angle(yaw))

    def topometric(self, point: int, T_leg_base: Pose2) -> TopometricPose:
        """For a pose near this point."""
        T_leg_route = Pose2(*self.frames[point].tolist())
        route = self.routes[self.route_of[point]]
        return TopometricPose(route, float(self.along[point]), T_leg_route.inverse() @ T_leg_base)


class Detour(NamedTuple):
    """A way round what blocks a route, and on along the rest of it."""

    samples: Floats  # of the route, from where it holds
    pose: Pose2  # of the base, in the route's frame
    floor: Image  # the states of the costmap, by [y, x]
    floor_origin: Pose2  # of its first square's corner, in the base's frame


class Bypass(NamedTuple):
    rejoins_at: float  # seconds into the new route


class Failure(NamedTuple):
    reason: str
    is_lost: bool = False  # the robot's pose is of no use


class Experience(NamedTuple):
    where: TopometricPose
    T_base_camera: Floats
    snapshot: Snapshot
    sigma: float


class Learn(NamedTuple):
    """It gets no answer."""

    experiences: tuple[Experience, ...]
    parked: TopometricPose | None = None


class Mark(NamedTuple):
    """A place, before it has its name."""

    rig: StereoRig
    T_base_camera: Floats
    snapshot: Snapshot
    parent_edge: ParentEdge


Question = Search | Plan | Detour | Learn
Content = SearchResult | Leg | Bypass | Failure


class Answer(NamedTuple):
    ticket: int
    content: Content
