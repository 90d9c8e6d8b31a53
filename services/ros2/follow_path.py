"""Nav2's FollowPath action. A new goal replaces the one before, which ends as aborted, as in Nav2."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hal.ros2.loading import interface, ros
from runtime.errors import InputError, Refused
from services.ros2.dispatch import THERE_ALREADY, Dispatcher, Order
from services.ros2.frames import FrameError
from services.ros2.whereabouts import Status

NONE, UNKNOWN, INVALID_CONTROLLER, TF_ERROR, INVALID_PATH, PATIENCE, NO_PROGRESS, NO_VALID_CONTROL = 0, *range(100, 107)

_CONTROLLERS = ("", "FollowPath", "trajservo")
_FAULT_CODES = {"held_too_long": PATIENCE} | dict.fromkeys(["stall", "slip", "stray", "missed_goal"], NO_PROGRESS)


def error_code(error: BaseException) -> int:
    kinds = (FrameError, TF_ERROR), (InputError, INVALID_PATH), (Refused, NO_VALID_CONTROL)
    return next((code for kind, code in kinds if isinstance(error, kind)), UNKNOWN)


@dataclass
class _Goal:
    handle: Any
    order: Order
    route_id: int | None = None  # known from one status to the next, so that no older status is taken for news


class FollowPathServer:
    """All of it runs on the thread that spins the node."""

    def __init__(
        self, node: Any, dispatcher: Dispatcher, order_for: Callable[[Any], Order], remaining: Callable[[Status], float]
    ) -> None:
        self._action, actions = interface("nav2_msgs/action/FollowPath"), ros("rclpy.action")
        self._node, self._dispatcher, self._order_for, self._remaining = node, dispatcher, order_for, remaining
        self._goal: _Goal | None = None
        self._results: dict[bytes, Any] = {}
        self._server = actions.ActionServer(
            node,
            self._action,
            "follow_path",
            self._execute,
            handle_accepted_callback=self._accept,
            cancel_callback=lambda _: actions.CancelResponse.ACCEPT,
            result_timeout=60,
        )

    def abandon(self, reason: str, code: int = UNKNOWN) -> None:
        if goal := self._goal:
            self._goal = None
            self._end(goal.handle, code, reason)

    def attend(self, status: Status) -> None:
        if not (goal := self._goal):
            return
        route_id = goal.order.route_id
        if goal.handle.is_cancel_requested:
            self._fail("cancelled", NONE)
        elif goal.route_id is not None:
            self._judge(goal, status)
        elif route_id.cancelled():
            self.abandon("it was stopped or replaced before it started")
        elif route_id.done() and (error := route_id.exception()):
            self._fail(str(error), error_code(error))
        elif route_id.done():
            goal.route_id = route_id.result()

    def _judge(self, goal: _Goal, status: Status) -> None:
        state, is_ours = status["state"], (status["route"] or {}).get("id") == goal.route_id
        if goal.route_id == THERE_ALREADY or (is_ours and state == "arrived" and not (status["v"] or status["omega"])):
            self.abandon("", NONE)
        elif state == "fault":
            self.abandon(status["reason"], _FAULT_CODES.get(status["event"], NO_VALID_CONTROL))
        elif not is_ours:
            self.abandon("another route replaced it")
        elif state in ("following", "holding", "arrived"):
            feedback = {"distance_to_goal": self._remaining(status), "speed": abs(float(status["v"]))}
            goal.handle.publish_feedback(_filled(self._action.Feedback(), feedback))
        else:
            self.abandon(status["reason"] or "it was stopped")

    def _fail(self, reason: str, code: int) -> None:
        """A client that is told of a failure believes that the robot stands."""
        self._dispatcher.stop_own()
        self.abandon(reason, code)

    def _accept(self, handle: Any) -> None:
        self._results[bytes(handle.goal_id.uuid)] = ros("rclpy.task").Future(executor=self._node.executor)
        handle.execute()
        self.abandon("a newer goal replaced it", NONE)
        self._goal = goal = _Goal(handle, Order())
        if (name := handle.request.controller_id) not in _CONTROLLERS:
            self._fail(f"there is no controller {name[:80]!r}: use FollowPath", INVALID_CONTROLLER)
            return
        try:
            goal.order = self._order_for(handle.request.path)
        except (InputError, Refused, OSError) as error:
            self._fail(str(error), error_code(error))
        else:
            self._dispatcher.submit(goal.order)

    async def _execute(self, handle: Any) -> Any:
        result = await self._results[key := bytes(handle.goal_id.uuid)]
        del self._results[key]
        return result

    def _end(self, handle: Any, code: int, reason: str) -> None:
        (handle.canceled if handle.is_cancel_requested else handle.abort if reason else handle.succeed)()
        if code:
            self._node.get_logger().warning(f"follow_path failed: {reason}")
        result = _filled(self._action.Result(), {"error_code": code, "error_msg": reason})
        self._results[bytes(handle.goal_id.uuid)].set_result(result)


def _filled(message: Any, fields: dict[str, Any]) -> Any:
    """Each distribution has other fields."""
    for name, value in fields.items():
        if hasattr(message, name):
            setattr(message, name, value)
    return message
