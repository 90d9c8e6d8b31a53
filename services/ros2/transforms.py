"""The subscriptions that fill `Frames`."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

from hal.ros2.loading import interface, ros
from hal.ros2.stamps import seconds_of
from runtime.devices import Clock
from runtime.errors import InputError
from services.ros2.whereabouts import Whereabouts

_SAME_CLOCK = 0.5  # seconds between a stamp and its arrival


def listen_for_transforms(
    node: Any, where: Whereabouts, clock: Clock, base_odom: str | None, is_sim_time: bool
) -> None:
    """`base_odom` is the base's odometry topic. It stands in for the transform of a base that publishes none."""
    frames, qos = where.frames, ros("rclpy.qos")

    def moment_of(header: Any) -> float:
        """Simulated time comes in steps, but all share it, so there a stamp is better than the arrival."""
        arrival = clock()
        stamp = seconds_of(header.stamp)
        return stamp if is_sim_time and abs(stamp - arrival) < _SAME_CLOCK else arrival

    def hear(is_static: bool, message: Any) -> None:
        for link in message.transforms:
            parent, child = link.header.frame_id, link.child_frame_id
            # Our own transform, heard back, is only an older copy of what the status says.
            if (parent, child) != (where.odom_frame, where.base_frame):
                arrival = math.inf if is_static else moment_of(link.header)
                frames.hear(parent, child, link.transform.translation, link.transform.rotation, arrival)

    def hear_odometry(message: Any) -> None:
        pose, child = message.pose.pose, message.child_frame_id or where.base_frame
        frames.suggest(message.header.frame_id, child, pose.position, pose.orientation, moment_of(message.header))

    # Best effort hears every publisher, and only the newest transform matters.
    best = qos.ReliabilityPolicy.BEST_EFFORT
    with suppress(InputError):
        kind = interface("tf2_msgs/msg/TFMessage")
        node.create_subscription(kind, "/tf", partial(hear, False), qos.QoSProfile(depth=100, reliability=best))
        latched = qos.QoSProfile(depth=100, durability=qos.DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(kind, "/tf_static", partial(hear, True), latched)
    if base_odom:
        node.create_subscription(
            interface("nav_msgs/msg/Odometry"), base_odom, hear_odometry, qos.QoSProfile(depth=1, reliability=best)
        )
