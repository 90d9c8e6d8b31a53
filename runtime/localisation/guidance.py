"""What ties a route to the world: its start, taught landmarks, or a docking target."""

from typing import Protocol

from runtime.core.arrays import Floats
from runtime.core.events import Event, event
from runtime.core.geometry import Pose2, invert
from runtime.localisation.docking import DockGoal, Docking
from runtime.localisation.feed import LandmarkFeed
from runtime.map.route import Fix
from runtime.values import StereoFrame, StereoRig
from runtime.vision.tracker import Tracker
from runtime.vision.tracks import Tracks

_MAX_UNRECOGNISED = 2.0  # metres on a taught route


class Guidance(Protocol):
    T_route_world: Floats | None  # None leaves the route where the robot stood when it started
    failure: Event | None
    moves_the_route: bool  # so that a change of the pose on it need not be a motion of the base

    def observe(self, frame: StereoFrame, tracks: Tracks) -> None:
        """Take in a tracked frame."""


class FromStart:
    T_route_world: Floats | None = None
    failure: Event | None = None
    moves_the_route = False

    def observe(self, frame: StereoFrame, tracks: Tracks) -> None:
        """The start is all that it needs."""


class ByTaughtLandmarks:
    """For a new tracker, which it puts into the world of the teaching. The route starts at the fix."""

    moves_the_route = False

    def __init__(self, fix: Fix, tracker: Tracker, T_base_camera: Floats) -> None:
        self._feed = LandmarkFeed(fix, tracker, T_base_camera)
        T_taught_world = fix.taught.T_route_world
        start = Pose2.from_matrix(T_taught_world @ fix.T_world_camera @ invert(T_base_camera))
        self.T_route_world: Floats | None = start.inverse().matrix() @ T_taught_world
        self.failure: Event | None = None

    def observe(self, frame: StereoFrame, tracks: Tracks) -> None:
        self._feed.follow(tracks)
        if self._feed.unrecognised > _MAX_UNRECOGNISED:
            self.failure = event("unrecognised", distance=self._feed.unrecognised)


class ByDockTarget:
    moves_the_route = True

    def __init__(self, goal: DockGoal, rig: StereoRig, T_base_camera: Floats) -> None:
        self._docking = Docking(goal, rig, T_base_camera)
        self.T_route_world: Floats | None = None
        self.failure: Event | None = None

    def observe(self, frame: StereoFrame, tracks: Tracks) -> None:
        self.T_route_world = self._docking.route_frame(frame, tracks.T_world_camera)
        if self._docking.has_lost_target:
            self.failure = event("target_lost", distance=self._docking.unseen)
