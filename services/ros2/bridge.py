"""The node `trajservo`. It is one more client of the control socket, so nothing on the network can stall the loop."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hal.ros2.loading import interface, ros, start_context
from hal.ros2.settings import RosSettings
from runtime.core.geometry import moved_points
from runtime.errors import InputError, Refused
from services.client import Client
from services.ros2.dispatch import ANSWER_TIME, Dispatcher, Order
from services.ros2.follow_path import FollowPathServer
from services.ros2.frames import FrameError, plain
from services.ros2.paths import moved_rows, path_rows
from services.ros2.reports import Reports
from services.ros2.transforms import listen_for_transforms
from services.ros2.whereabouts import Status, Whereabouts

COMMANDS = ("stop", "halt", "pause", "resume", "reset")

_STATUS_PERIOD, _PICTURE_PERIOD, _HEALTH_PERIOD = 0.03, 0.2, 1.0
_REFUSAL_SHOWN = 10.0  # seconds, in the diagnostics


@dataclass(frozen=True)
class BridgeOptions:
    settings: RosSettings
    odom_frame: str
    sends_transform: bool
    has_ros_base: bool
    arguments: list[str]


def _connect(sockets: list[Path], timeout: float) -> Client:
    for path in sockets[:-1]:
        with suppress(ConnectionError):
            return Client(path, timeout)
    return Client(sockets[-1], timeout)


class Bridge:
    def __init__(self, sockets: list[Path], options: BridgeOptions) -> None:
        settings, self._connect = options.settings, partial(_connect, sockets, ANSWER_TIME)
        self._context = start_context(settings.domain_id, ["trajservo", *options.arguments])
        overrides = [ros("rclpy.parameter").Parameter("use_sim_time", value=True)] if settings.use_sim_time else []
        self._node = node = ros("rclpy.node").Node(
            "trajservo", namespace=settings.namespace, context=self._context, parameter_overrides=overrides
        )
        self._where = where = Whereabouts(options.odom_frame, settings.base_frame)
        self._reports = Reports(node, where.odom_frame, where.base_frame, options.sends_transform)
        self._dispatcher = Dispatcher(partial(_connect, sockets), lambda: where.newest, self._now)
        self._clients: dict[str, Client] = {}
        self._status: Status = {"state": "starting", "reason": "", "warnings": [], "route": None}
        self._due = dict.fromkeys(["picture", "health"], 0.0)
        self._plan_id, self._plan, self._refusal = None, np.zeros((0, 2)), ("", -math.inf)

        base_odom = settings.full_name(settings.odom) if options.has_ros_base else None
        listen_for_transforms(node, where, self._now, base_odom, settings.use_sim_time)
        # Volatile, so that a path which was latched before the bridge started does not set the robot off.
        for kind, topic, order_for in (
            ("nav_msgs/msg/Path", "~/path", partial(self._order_for_path, keeps_plain_goal=False)),
            ("geometry_msgs/msg/PoseStamped", "goal_pose", lambda goal: self._order(goal.header, [goal], True)),
            ("std_msgs/msg/String", "~/place", lambda name: Order(place=name.data.strip())),
        ):
            node.create_subscription(interface(kind), topic, partial(self._take, order_for), 1)
        for command in COMMANDS:
            node.create_service(interface("std_srvs/srv/Trigger"), f"~/{command}", partial(self._obey, command))
        self._action: FollowPathServer | None = None
        try:
            self._action = FollowPathServer(node, self._dispatcher, self._order_for_path, self._remaining)
        except InputError as error:
            node.get_logger().info(f"follow_path is not served, since {error}")

    def run(self, is_asked_to_quit: Callable[[], object]) -> None:
        executor = ros("rclpy.executors").SingleThreadedExecutor(context=self._context)
        executor.add_node(self._node)
        self._node.get_logger().warning("anyone on this ROS network can now drive the robot")
        while not is_asked_to_quit():
            self._poll()
            next_poll = time.monotonic() + _STATUS_PERIOD
            while time.monotonic() < next_poll:
                # With a timeout that changes, rclpy starts its round anew each time, and the last topics starve.
                executor.spin_once(_STATUS_PERIOD / 2)
        self._dispatcher.stop_own()
        if self._action:
            self._action.abandon("the bridge is shutting down")
        for _ in range(10):  # lets that result leave
            executor.spin_once(0.01)
        executor.shutdown()

    def close(self) -> None:
        self._node.destroy_node()
        self._context.try_shutdown()

    def _now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds / 1e9)

    def _is_due(self, job: str, period: float) -> bool:
        if is_due := (now := time.monotonic()) >= self._due[job]:
            self._due[job] = now + period
        return is_due

    def _ask(self, command: str) -> dict[str, Any]:
        """A connection for each command, since the service rests after a costly answer."""
        client = self._clients.pop(command, None) or self._connect()
        reply = client.request(command)
        self._clients[command] = client
        return reply

    def _poll(self) -> None:
        before = self._status["state"]
        try:
            self._status = status = self._ask("status")["status"]
            self._where.see(status, self._now())
            self._show(status)
            if self._action:
                self._action.attend(status)
        except (ConnectionError, Refused) as error:
            self._status = {"state": "unreachable", "reason": str(error), "warnings": [], "route": None}
            self._where.lose()
            self._clients, self._plan_id = {}, None
            self._dispatcher.withdraw()
            if self._action:
                self._action.abandon(str(error))
        if self._status["state"] != before:
            self._node.get_logger().info(f"{self._status['state']} {self._status['reason']}".strip())
        if self._is_due("health", _HEALTH_PERIOD) or self._status["state"] != before:
            refusal, when = self._refusal
            self._reports.health(self._status, refusal * (time.monotonic() - when < _REFUSAL_SHOWN), self._now())

    def _show(self, status: Status) -> None:
        if seen := self._where.newest:
            self._reports.odometry(seen)
        has_new_plan = seen and status["route"] and status["route"]["id"] != self._plan_id
        wants_picture = self._reports.is_picture_wanted and self._is_due("picture", _PICTURE_PERIOD)
        if not (has_new_plan or wants_picture):
            return
        view = self._ask("view")
        if wants_picture and view["camera"]:
            self._reports.picture(view["camera"], self._now())
        if seen and has_new_plan and (origin := seen.route_origin(view["status"])):
            self._plan_id = view["status"]["route"]["id"]
            self._plan = np.reshape(view["path"], (-1, 2))
            self._reports.plan(moved_points(origin, self._plan), self._now())

    def _remaining(self, status: Status) -> float:
        """Along the plan, whose points are evenly spaced in time."""
        route, steps = status["route"], np.hypot(*np.diff(self._plan, axis=0).T)
        travelled, share = np.append(0, np.cumsum(steps)), route["time"] / route["duration"]
        return float(travelled[-1] - np.interp(share * len(steps), np.arange(len(travelled)), travelled))

    def _order_for_path(self, path: Any, keeps_plain_goal: bool = True) -> Order:
        return self._order(path.header, path.poses, keeps_plain_goal)

    def _order(self, header: Any, poses: list[Any], keeps_plain_goal: bool) -> Order:
        rows = path_rows([stamped.pose for stamped in poses], keeps_plain_goal)
        frames = sorted({plain(name) for name in {header.frame_id, *(pose.header.frame_id for pose in poses)}} - {""})
        if len(frames) > 1:
            raise FrameError(f"the path mixes the frames {frames[0][:80]!r} and {frames[1][:80]!r}: give it in one")
        if not (seen := self._where.newest):
            raise Refused(f"not ready: {self._status['reason']}")
        return Order(moved_rows(self._where.origin_of("".join(frames), seen, self._now()), rows))

    def _take(self, order_for: Callable[[Any], Order], message: Any) -> None:
        if hasattr(message, "poses") and not message.poses:  # how a planner says that it has no way
            self._dispatcher.stop_own()
            return
        try:
            order = order_for(message)
        except (InputError, Refused) as error:
            self._refuse(error)
        else:
            order.route_id.add_done_callback(self._note_outcome)
            self._dispatcher.submit(order)

    def _note_outcome(self, route_id: Future[int]) -> None:
        if not route_id.cancelled() and (error := route_id.exception()):
            self._refuse(error)

    def _refuse(self, error: BaseException) -> None:
        self._node.get_logger().error(f"refused: {error}")
        self._refusal, self._due["health"] = (f"refused: {error}", time.monotonic()), 0.0

    def _obey(self, command: str, _: Any, response: Any) -> Any:
        if command in ("stop", "halt"):
            self._dispatcher.withdraw()
        try:
            with self._connect() as client:
                response.success, response.message = True, client.request(command)["status"]["state"]
        except (InputError, Refused, OSError) as error:
            response.success, response.message = False, str(error)
        return response
