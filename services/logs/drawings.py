"""A tick's messages again in Foxglove's own schemas, which its 3D and image panels can draw."""

import math
from collections.abc import Iterator

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, rotation_vector
from services.logs.coding import Message
from services.logs.messages import CAMERA_FRAME, stamp_of
from services.logs.schemas import LEFT

_WORLD_FRAME = "odom"  # as ROS names it; it starts with the log
_BASE_FRAME = "base_link"
_BARE_OVERLAY_PERIOD = 0.2  # seconds; with no image under it, an overlay for each frame is not worth its bytes
_POINTS = 1
_LINE_LIST = 4
_GREEN = {"r": 0.2, "g": 0.9, "b": 0.4, "a": 1}
_ORANGE = {"r": 1, "g": 0.6, "b": 0.1, "a": 1}


class Drawings:
    def __init__(self) -> None:
        self._T_log_odom = Pose2()
        self._lens: Message = {}
        self._overlaid_ns = -math.inf

    def of(self, messages: list[tuple[str, Message]], stamp_ns: int) -> Iterator[tuple[str, Message]]:
        stamp = stamp_of(stamp_ns)
        has_image = any(topic == LEFT for topic, _ in messages)
        world = stamp | {"frame_id": _WORLD_FRAME}
        for topic, message in messages:
            if topic == "/settings":
                self._lens = _calibration(message["rig"])
                yield "/camera/calibration", stamp | self._lens
            elif topic == "/plan":
                poses = np.reshape(message["poses"], (-1, 3)).tolist()
                yield "/path", world | {"poses": [_pose(self._T_log_odom @ Pose2(*pose)) for pose in poses]}
            elif topic == "/checkpoint":
                self._T_log_odom = message["pose"].inverse()
            elif topic == "/state" and "odom" in message:
                placed = _pose(self._T_log_odom @ message["odom"])
                yield "/tf", stamp | _transform(_WORLD_FRAME, _BASE_FRAME, placed)
                yield "/pose", world | {"pose": placed}
            elif topic == "/features" and (has_image or stamp_ns - self._overlaid_ns >= 1e9 * _BARE_OVERLAY_PERIOD):
                self._overlaid_ns = stamp_ns
                yield "/camera/calibration", stamp | self._lens
                yield "/camera/features", _overlay(message, stamp)
                if np.isfinite(mount := message["T_base_camera"]).all():
                    yield "/tf", stamp | _transform(_BASE_FRAME, CAMERA_FRAME, _rigid_pose(mount))


def _named(names: str, values: list[float]) -> Message:
    return {name: round(value, 6) for name, value in zip(names, values, strict=True)}


def _pose(pose: Pose2) -> Message:
    turn = [0, 0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)]
    return {"position": _named("xyz", [pose.x, pose.y, 0]), "orientation": _named("xyzw", turn)}


def _rigid_pose(T: Floats) -> Message:
    half = rotation_vector(T[:3, :3]) / 2
    turn = [*(half * np.sinc(np.linalg.norm(half) / np.pi)).tolist(), float(np.cos(np.linalg.norm(half)))]
    return {"position": _named("xyz", T[:3, 3].tolist()), "orientation": _named("xyzw", turn)}


def _transform(parent: str, child: str, pose: Message) -> Message:
    frames = {"parent_frame_id": parent, "child_frame_id": child}
    return frames | {"translation": pose["position"], "rotation": pose["orientation"]}


def _calibration(rig: Message) -> Message:
    K = np.array([[rig["fx"], 0, rig["cx"]], [0, rig["fy"], rig["cy"]], [0, 0, 1]])
    size = {"frame_id": CAMERA_FRAME, "width": rig["width"], "height": rig["height"]}
    return size | {"distortion_model": "plumb_bob", "D": np.zeros(5), "K": K, "R": np.eye(3), "P": K @ np.eye(3, 4)}


def _overlay(features: Message, stamp: Message) -> Message:
    """A dot on each tracked feature, and a line to where it should be."""

    def marks(kind: int, rows: Floats, colour: Message, thickness: float) -> Message:
        # Foxglove counts from the corner of the first pixel, and we from its centre.
        pixels = (rows[np.isfinite(rows).all(axis=1)].astype(float).reshape(-1, 2) + 0.5).round(1).tolist()
        look = {"outline_color": colour, "outline_colors": [], "fill_color": colour, "thickness": thickness}
        return stamp | {"type": kind, "points": [{"x": x, "y": y} for x, y in pixels]} | look

    lines = np.hstack([features["steered"], features["steered"] - features["errors"]])
    points = [marks(_POINTS, features["pixels"], _GREEN, 3), marks(_LINE_LIST, lines, _ORANGE, 1.5)]
    return {"circles": [], "points": points, "texts": []}
