"""The log's channels, and a tick as JSON messages. Floats keep every digit that replay needs."""

import base64
import json
from dataclasses import asdict
from typing import Any

import cv2
import numpy as np

from runtime.activities.request import Request
from runtime.arrays import Image
from runtime.loop import Tick

LOG_VERSION = 1
LEFT, RIGHT = "/camera/left", "/camera/right"

Message = dict[str, Any]

_NUMBER, _TEXT, _FLAG, _OBJECT = ({"type": kind} for kind in ("number", "string", "boolean", "object"))
_NUMBERS = {"type": "array", "items": _NUMBER}
_BYTES = {"type": "string", "contentEncoding": "base64"}
_STAMP = {"type": "object", "title": "time", "properties": {"sec": {"type": "integer"}, "nsec": {"type": "integer"}}}
_IMAGE = "foxglove.CompressedImage", {"timestamp": _STAMP, "frame_id": _TEXT, "data": _BYTES, "format": _TEXT}

# Each message's sequence number is its tick's. /timing comes last, and so marks a tick as whole.
CHANNELS: dict[str, tuple[str, dict[str, Any]]] = {
    "/settings": ("trajservo.Settings", {"version": _NUMBER, "has_images": _FLAG, "rig": _OBJECT, "setup": _OBJECT}),
    "/request": (
        "trajservo.Request",
        {"action": _TEXT, "route": _BYTES, "fix": _OBJECT, "berth": _OBJECT, "speeds": _NUMBERS, "at_once": _FLAG},
    ),
    LEFT: _IMAGE,
    RIGHT: _IMAGE,
    "/wheels": (
        "trajservo.Wheels",
        dict.fromkeys(["t", "x", "y", "yaw", "battery_volts"], _NUMBER)
        | dict.fromkeys(["bumper", "cliff", "wheel_drop"], _FLAG)
        | {"error": _TEXT, "wheel_travel": _NUMBERS},
    ),
    "/features": (
        "trajservo.Features",
        dict.fromkeys(["T_world_camera", "ids", "pixels", "points", "errors"], _NUMBERS) | {"restarts": _NUMBER},
    ),
    "/joints": ("trajservo.Joints", {"rows": {"type": "array", "items": _NUMBERS}, "error": _TEXT}),
    "/command": ("trajservo.Command", {"v": _NUMBER, "omega": _NUMBER}),
    "/state": (
        "trajservo.State",
        dict.fromkeys(["state", "event", "reason", "camera_failure", "base_failure", "joints_failure"], _TEXT)
        | dict.fromkeys(["route_time", "x", "y", "yaw"], _NUMBER)
        | {"warnings": {"type": "array", "items": _TEXT}},
    ),
    "/timing": ("trajservo.Timing", dict.fromkeys(["now", "frame_t", "sent_at", "compute_time"], _NUMBER)),
}


def schema_of(topic: str) -> tuple[str, bytes]:
    name, properties = CHANNELS[topic]
    return name, json.dumps({"title": name, "type": "object", "properties": properties}).encode()


def copy_features(tick: Tick) -> Message | None:
    """On the loop's thread, since the tracker is about to overwrite these arrays."""
    if not (tick.step and (tracks := tick.step.tracks)) or tracks.lost:
        return None
    return {
        "T_world_camera": tracks.T_world_camera,
        "restarts": tracks.restarts,
        "ids": tracks.ids.copy(),
        "pixels": tracks.pixels.round(2),
        "points": tracks.points.round(4),
        "errors": (tick.step.pixels - tick.step.desired_pixels).round(2),
    }


def tick_messages(tick: Tick, features: Message | None, has_images: bool, stamp_ns: int) -> list[tuple[str, Message]]:
    inputs, step = tick.inputs, tick.step
    messages = [("/request", _request(request)) for request in tick.requests]
    if inputs.frame and has_images:
        for topic, image in ((LEFT, inputs.frame.left), (RIGHT, inputs.frame.right)):
            stamp = {"sec": stamp_ns // 10**9, "nsec": stamp_ns % 10**9}
            messages.append((topic, {"timestamp": stamp, "frame_id": topic[1:], "format": "png", "data": _png(image)}))
    if inputs.reading:
        wheels = asdict(inputs.reading)
        messages.append(("/wheels", wheels.pop("odometry") | wheels))
    if inputs.joints:
        messages.append(("/joints", asdict(inputs.joints)))
    if features:
        messages.append(("/features", features))
    state: Message = {"state": tick.state, "event": tick.event.name if tick.event else "", "reason": tick.reason}
    state |= {"warnings": [warning.message for warning in tick.warnings]}
    state |= {"camera_failure": inputs.camera_failure, "base_failure": inputs.base_failure}
    state |= {"joints_failure": inputs.joints_failure}
    state |= {"route_time": step.route_time, **step.pose._asdict()} if step else {}
    timing = {"now": inputs.now, "sent_at": tick.sent_at, "compute_time": tick.compute_time}
    timing |= {"frame_t": inputs.frame.t} if inputs.frame else {}
    return [*messages, ("/command", {"v": tick.v, "omega": tick.omega}), ("/state", state), ("/timing", timing)]


def _request(request: Request) -> Message:
    action, route, fix, dock_goal, speeds, _ = request
    message: Message = {"action": action, "route": _text(route.samples.astype("<f8").tobytes()) if route else ""}
    message |= {"fix": {"file": fix.source, "view": fix.view, "T_world_camera": fix.T_world_camera}} if fix else {}
    message |= {"berth": {"target": dock_goal.target.model_dump(), "start": dock_goal.start}} if dock_goal else {}
    message |= {"at_once": True} if action == "stop" else {}
    return message | ({"speeds": speeds} if any(speeds) else {})


def encode(message: Message) -> bytes:
    """Arrays are flattened, row by row."""
    return json.dumps(message, separators=(",", ":"), default=_plain).encode()


def _plain(value: Any) -> Any:
    return value.ravel().tolist() if isinstance(value, np.ndarray) else value.item()


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _png(image: Image) -> str:
    return _text(cv2.imencode(".png", image)[1].tobytes())
