"""Following a route: from its start, on taught landmarks, or to a docking target."""

from runtime.control.step import Step
from runtime.follower import Follower
from runtime.localisation.guidance import ByDockTarget, ByTaughtLandmarks, FromStart, Guidance
from runtime.mission.activity import Activity, Idle
from runtime.mission.request import Request
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame


class Following:
    def __init__(self, follower: Follower, route: Trajectory, request: Request) -> None:
        self._follower = follower
        follower.start_guided(route, _guidance(follower, request))

    def step(self, step: Step, frame: StereoFrame | None, now: float) -> Step:
        return step

    def pause(self) -> None:
        self._follower.pause()

    def resume(self) -> None:
        self._follower.resume()

    def stop(self) -> None:
        self._follower.stop()

    def after_rest(self) -> Activity:
        return Idle()


def _guidance(follower: Follower, request: Request) -> Guidance:
    if request.fix:
        return ByTaughtLandmarks(request.fix, follower.tracker, follower.T_base_camera)
    if request.dock_goal:
        return ByDockTarget(request.dock_goal, follower.rig, follower.T_base_camera)
    return FromStart()
