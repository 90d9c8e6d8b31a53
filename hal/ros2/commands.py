"""Speeds on cmd_vel, in the type that the robot takes."""

import re
import threading
import time
from collections.abc import Mapping
from typing import Any

from hal.ros2.loading import full_name, interface, ros, start_context
from hal.ros2.stamps import set_stamp
from hal.ros2.topics import mismatch, quiet
from runtime.errors import DeviceError, InputError

_KINDS = {"twist": "geometry_msgs/msg/Twist", "twiststamped": "geometry_msgs/msg/TwistStamped"}
_HALT_PATIENCE = 5.0  # seconds to find a subscriber
_HALT_TIME = 1.0  # of zeros after the last one was found; the first may be lost, or reach only a recorder
_HALT_PERIOD = 0.02


class Commander:
    """Reliable, which suits a reliable subscriber and a best-effort one alike."""

    def __init__(self, node: Any, topic: str, command_type: str = "auto", base_frame: str = "") -> None:
        self.topic, self.kind, self.matches = topic, "", 0
        self.problem = self._unheard = (
            f"nothing subscribes to {self.topic}: start the base's driver, and check ros2.cmd_vel and ROS_DOMAIN_ID"
        )
        self._node, self._chosen, self._frame, self._lock = node, _KINDS.get(command_type), base_frame, threading.Lock()
        self._publisher: Any = None
        qos = ros("rclpy.qos")
        # The graph shows an unset duration as infinite, and ROS's own check takes the two for a mismatch.
        never = dict.fromkeys(["deadline", "liveliness_lease_duration"], ros("rclpy.duration").Infinite)
        self._offer = qos.QoSProfile(depth=1, reliability=qos.ReliabilityPolicy.RELIABLE, **never)

    def taken_kinds(self) -> list[str]:
        found = {taker.topic_type for taker in self._node.get_subscriptions_info_by_topic(self.topic)}
        return [kind for kind in _KINDS.values() if kind in found]

    def count_matches(self) -> int:
        self.matches = self._publisher.get_subscription_count() if self._publisher else 0
        return self.matches

    def refresh(self) -> None:
        takers, chosen = self._node.get_subscriptions_info_by_topic(self.topic), self._chosen
        kinds = [kind for kind in self.taken_kinds() if chosen in (None, kind)]
        if len(kinds) == 1:
            self.use(kinds[0])
        self.count_matches()
        reasons = [mismatch(self._offer, taker.qos_profile) for taker in takers if taker.topic_type == self.kind]
        if not takers:
            self.problem = self._unheard
        elif not kinds:
            found, wanted = takers[0].topic_type, chosen or " or ".join(_KINDS.values())
            self.problem = f"{self.topic} has the wrong type, {found} and not {wanted}: set ros2.command_type"
        elif not reasons:
            self.problem = f"{self.topic} is taken both as Twist and as TwistStamped: set ros2.command_type"
        elif all(reasons):
            self.problem = f"{self.topic} has a mismatched quality of service ({reasons[0]}): change the base's"
        else:
            self.problem = "" if self.matches else f"{self.topic} has not connected yet: check the network"

    def use(self, kind: str) -> None:
        """A participant can hold only one type for a topic."""
        with self._lock:
            if kind != self.kind:
                if self._publisher:
                    self._node.destroy_publisher(self._publisher)
                self.kind, self._publisher = kind, None
                self._publisher = self._node.create_publisher(
                    interface(kind), self.topic, self._offer, event_callbacks=quiet("Publisher")
                )

    def send(self, v: float, omega: float, stamp: float) -> None:
        with self._lock:
            if not self._publisher:
                return
            twist = message = self._publisher.msg_type()
            if hasattr(message, "header"):
                set_stamp(message.header.stamp, stamp)
                twist, message.header.frame_id = message.twist, self._frame
            twist.linear.x, twist.angular.z = float(v), float(omega)
            self._publisher.publish(message)


def halt(table: Mapping[str, Any]) -> str:
    """Send zeros from a node of its own, in every type that is taken. Gives the topic.

    The robot may be rolling, so the [ros2] table is not validated: only what names the topic has to be sound.
    """
    topic = full_name(str(table.get("namespace", "")), str(table.get("cmd_vel", "cmd_vel")))
    if (
        not re.fullmatch(r"(/[A-Za-z_]\w*)+", topic, re.ASCII)
        or not str(domain := table.get("domain_id", 0)).isdecimal()
    ):
        raise InputError("ros2.namespace, domain_id or cmd_vel is not valid: see trajservo doctor")
    context = start_context(int(domain) if "domain_id" in table else None, [])
    node = ros("rclpy.node").Node(
        "trajservo_halt", context=context, enable_rosout=False, start_parameter_services=False
    )
    try:
        commander, done, deadline = Commander(node, topic), list[str](), time.monotonic() + _HALT_PATIENCE
        while (kinds := [kind for kind in commander.taken_kinds() if kind not in done]) or not done:
            if kinds and _send_zeros(commander, kinds[0], deadline + len(done) * _HALT_TIME):
                done.append(kinds[0])
            elif time.monotonic() > deadline:
                commander.refresh()
                raise DeviceError(f"no zero was sent, so use the emergency stop; {commander.problem}")
            time.sleep(_HALT_PERIOD)
        return commander.topic
    finally:
        node.destroy_node()
        context.try_shutdown()


def _send_zeros(commander: Commander, kind: str, deadline: float) -> bool:
    commander.use(kind)
    matches = 0
    while time.monotonic() < deadline:
        commander.send(0.0, 0.0, 0.0)  # ros2_control reads a zero stamp as now, whatever its clock says
        if commander.count_matches() > matches:
            matches, deadline = commander.matches, time.monotonic() + _HALT_TIME
        time.sleep(_HALT_PERIOD)
    return matches > 0
