"""What the bridge publishes."""

import array
import base64
import math
from typing import Any

import cv2
import numpy as np

from hal.ros2.loading import interface, ros
from hal.ros2.stamps import set_stamp
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2
from services.ros2.whereabouts import Sighting, Status

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw among ROS's six
_FLAT_FLOOR = 1e-6  # the variance of height, roll and pitch
_SPEED_VARIANCES = [0.05**2, 0.01**2, _FLAT_FLOOR, _FLAT_FLOOR, _FLAT_FLOOR, 0.2**2]  # a command leads the motion
_GREEN, _ORANGE = (100, 230, 50), (25, 150, 255)


def _put(pose: Pose2, position: Any, orientation: Any) -> None:
    position.x, position.y = float(pose.x), float(pose.y)
    orientation.z, orientation.w = math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)


class Reports:
    def __init__(self, node: Any, odom_frame: str, base_frame: str, sends_transform: bool) -> None:
        qos, self._node, self._odom_frame, self._base_frame = ros("rclpy.qos"), node, odom_frame, base_frame
        latched = qos.QoSProfile(depth=1, durability=qos.DurabilityPolicy.TRANSIENT_LOCAL)
        self._odom = node.create_publisher(interface("nav_msgs/msg/Odometry"), "~/odom", 10)
        self._plan = node.create_publisher(interface("nav_msgs/msg/Path"), "~/plan", latched)
        self._picture = node.create_publisher(interface("sensor_msgs/msg/Image"), "~/features", 1)
        self._health = node.create_publisher(interface("diagnostic_msgs/msg/DiagnosticArray"), "/diagnostics", 10)
        self._tf = sends_transform and node.create_publisher(interface("tf2_msgs/msg/TFMessage"), "/tf", 100)

    @property
    def is_picture_wanted(self) -> bool:
        return bool(self._picture.get_subscription_count())

    def odometry(self, seen: Sighting) -> None:
        message, covariance = self._stamped(self._odom.msg_type, seen.t, self._odom_frame), _FLAT_FLOOR * np.eye(6)
        _put(seen.pose, message.pose.pose.position, message.pose.pose.orientation)
        covariance[_PLANAR] = seen.covariance
        message.child_frame_id, message.pose.covariance = self._base_frame, covariance.ravel()
        message.twist.twist.linear.x, message.twist.twist.angular.z = float(seen.v), float(seen.omega)
        message.twist.covariance = np.diag(_SPEED_VARIANCES).ravel()
        self._odom.publish(message)
        if self._tf:
            link = self._stamped(interface("geometry_msgs/msg/TransformStamped"), seen.t, self._odom_frame)
            link.child_frame_id = self._base_frame
            _put(seen.pose, link.transform.translation, link.transform.rotation)
            self._tf.publish(self._tf.msg_type(transforms=[link]))

    def plan(self, points: Floats, now: float) -> None:
        message, kind = (
            self._stamped(self._plan.msg_type, now, self._odom_frame),
            interface("geometry_msgs/msg/PoseStamped"),
        )
        steps = np.gradient(points, axis=0) if len(points) > 1 else np.zeros_like(points)
        for (x, y), (dx, dy) in zip(points.tolist(), steps.tolist(), strict=True):
            message.poses.append(stamped := kind(header=message.header))
            _put(Pose2(x, y, math.atan2(dy, dx)), stamped.pose.position, stamped.pose.orientation)
        self._plan.publish(message)

    def picture(self, camera: dict[str, Any], now: float) -> None:
        """Green where a feature is, and orange where it should be."""
        image: Any = cv2.imdecode(np.frombuffer(base64.b64decode(camera["jpeg"]), np.uint8), cv2.IMREAD_COLOR)
        for pixels, colour, radius, thickness in (
            (camera["desired"], _ORANGE, 4, 1),
            (camera["tracked"], _GREEN, 2, -1),
        ):
            for pixel in np.clip(pixels, -9999, 9999).tolist():
                cv2.circle(image, pixel, radius, colour, thickness, cv2.LINE_AA)
        message = self._stamped(self._picture.msg_type, now, "")
        (message.height, message.width, _), message.encoding, message.step = image.shape, "bgr8", image.strides[0]
        message.data = array.array("B", image.tobytes())
        self._picture.publish(message)

    def health(self, status: Status, refusal: str, now: float) -> None:
        kind, pair = interface("diagnostic_msgs/msg/DiagnosticStatus"), interface("diagnostic_msgs/msg/KeyValue")
        state, notes = status["state"], [*filter(None, [status["reason"], refusal]), *status["warnings"]]
        level = kind.ERROR if state in ("fault", "unreachable") else kind.WARN if notes else kind.OK
        names = "state", "event", "features", "loop_ms", "battery_volts"
        values = [pair(key=name, value=str(status[name])) for name in names if status.get(name) is not None]
        message, text = (
            self._stamped(self._health.msg_type, now, ""),
            f"{state}: {'; '.join(notes)}" if notes else state,
        )
        message.status = [
            kind(level=level, name=self._node.get_name(), message=text, hardware_id="trajservo", values=values)
        ]
        self._health.publish(message)

    @staticmethod
    def _stamped(kind: Any, t: float, frame: str) -> Any:
        message = kind()
        set_stamp(message.header.stamp, max(t, 0.0))
        message.header.frame_id = frame
        return message
