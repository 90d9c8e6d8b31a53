"""Gives the ticks of a log of version 1 or 2 what version 3 has: a checkpoint, the odom pose, errors and plans."""

import math

from runtime.core.geometry import Pose2
from runtime.odometry.state import PoseEstimate
from runtime.trajectory.trajectory import Trajectory
from services.logs.coding import Message
from services.logs.messages import plan_message, route_samples, tracking_error

_LEAP = 0.2  # metres or radians in one tick; more is a change of frame that no request announced


class Upgrade:
    """Those logs have the pose only in each route's own frame. This lays the routes end to end."""

    def __init__(self) -> None:
        self._T_odom_route = Pose2()
        self._pose = Pose2()  # in the route's frame
        self._stride = Pose2()
        self._speed = 0.0
        self._route: Trajectory | None = None
        self._answer: Message | None = None  # whose route was taken up in the tick after it came

    def apply(self, number: int, messages: dict[str, Message], requests: list[Message]) -> None:
        state = messages["/state"]
        if number == 0:
            messages["/checkpoint"] = _checkpoint(requests)
        with_route = [request for request in requests if len(route_samples(request))]
        new = next((request for request in with_route if request["action"] != "answer"), self._answer)
        self._answer = next((request for request in with_route if request["action"] == "answer"), None)
        pose = Pose2(*(state.get(name, 0.0) for name in Pose2._fields))
        if not math.isfinite(sum(pose)):
            return
        if new or math.hypot(*self._pose.inverse() @ pose) > _LEAP:
            self._T_odom_route @= self._pose @ self._stride @ pose.inverse()
            self._route = Trajectory(route_samples(new)).entered_at(self._speed) if new else None
        else:
            self._stride = self._pose.inverse() @ pose
        self._pose = pose
        self._speed = messages["/command"]["v"]
        state["odom"] = self._T_odom_route @ pose
        if new and self._route:
            messages["/plan"] = plan_message(self._route, self._T_odom_route)
        if self._route and state["state"] == "following":
            state["error"] = tracking_error(self._route, state["route_time"], pose)


def _checkpoint(requests: list[Message]) -> Message:
    """The request that started the run held all that the run began with."""
    start = next((request for request in requests if request["action"] in ("follow", "teach", "go")), {})
    return {
        "learned": start.get("learned"),
        "site_pose": start["errand"]["Errand"][4] if "errand" in start else None,
        "pose": Pose2(),
        "covariance": PoseEstimate().covariance,
        "last_ticket": start.get("first_ticket", 0),
        "last_mission": 0,
    }
