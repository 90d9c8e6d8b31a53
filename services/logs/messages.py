"""A tick as the log's messages. Floats keep every digit that replay needs."""

import base64
from collections.abc import Iterator
from dataclasses import asdict

import cv2
import numpy as np

from runtime.core.arrays import Depths, Floats, Image
from runtime.core.geometry import Pose2
from runtime.loop import Tick
from runtime.mission.request import Request
from runtime.trajectory.trajectory import Trajectory
from services.logs.coding import Message
from services.logs.packing import packed
from services.logs.schemas import DEPTH, LEFT, RIGHT, SITE_FIELDS

__all__ = [
    "CAMERA_FRAME",
    "LOG_VERSION",
    "ROUTE_PART",
    "Message",
    "change_messages",
    "copy_features",
    "in_parts",
    "plan_message",
    "route_samples",
    "stamp_of",
    "tick_messages",
    "tracking_error",
]

LOG_VERSION = 3
CAMERA_FRAME = LEFT[1:]
ROUTE_PART = "route_part"  # the action of a message that holds only an earlier part of the next request's route

_PLAN_POSES = 200
_PART_BYTES = 3 * 2**17  # a multiple of 3, so that the parts' base64 can be joined


def copy_features(tick: Tick) -> Message | None:
    """On the loop's thread, since the tracker is about to overwrite these arrays."""
    if not (tick.step and (tracks := tick.step.tracks)) or tracks.lost:
        return None
    return {
        "T_world_camera": tracks.T_world_camera,
        "T_base_camera": tick.step.T_base_camera.copy(),
        "restarts": tracks.restarts,
        "ids": tracks.ids.copy(),
        "pixels": tracks.pixels.round(2),
        "points": tracks.points.round(4),
        "steered": tick.step.pixels.round(1),
        "errors": (tick.step.pixels - tick.step.desired_pixels).round(2),
    }


def tick_messages(tick: Tick, features: Message | None, has_images: bool, stamp_ns: int) -> list[tuple[str, Message]]:
    inputs = tick.inputs
    step = tick.step
    messages = [("/request", _request(request)) for request in tick.requests]
    if inputs.frame and has_images:
        for topic, image in ((LEFT, inputs.frame.left), (RIGHT, inputs.frame.right), (DEPTH, inputs.frame.depth)):
            header = stamp_of(stamp_ns) | {"frame_id": RIGHT[1:] if topic == RIGHT else CAMERA_FRAME}
            messages += [] if image is None else [(topic, header | {"format": "png", "data": _png(image)})]
    if inputs.frame and inputs.frame.gyro is not None:
        messages.append(("/camera/gyro", dict(zip("xyz", inputs.frame.gyro, strict=True))))
    if inputs.reading:
        wheels = {name: value for name, value in asdict(inputs.reading).items() if value is not None}
        messages.append(("/wheels", wheels.pop("odometry") | wheels))
    if inputs.joints:
        rows = np.array(inputs.joints.rows)
        messages.append(("/joints", {"rows": rows, "columns": rows.shape[-1], "error": inputs.joints.error}))
    if features:
        messages.append(("/features", features))
    state: Message = {"state": tick.state, "event": tick.event.name if tick.event else "", "reason": tick.reason}
    state |= {"warnings": [warning.message for warning in tick.warnings]}
    state |= {"camera_failure": inputs.camera_failure, "base_failure": inputs.base_failure}
    state |= {"joints_failure": inputs.joints_failure}
    state |= {"route_time": step.route_time, **step.pose._asdict()} if step else {}
    state |= {"odom": tick.odometry.pose} if tick.odometry else {}
    if step and tick.route and tick.state == "following":
        state["error"] = tracking_error(tick.route, step.route_time, step.pose)
    timing = {"now": inputs.now, "sent_at": tick.sent_at, "compute_time": tick.compute_time}
    timing |= {"frame_t": inputs.frame.t} if inputs.frame else {}
    return [*messages, ("/command", {"v": tick.v, "omega": tick.omega}), ("/state", state), ("/timing", timing)]


def change_messages(tick: Tick, before: Tick | None) -> Iterator[tuple[str, Message]]:
    """What is logged only when it changes."""
    if tick.route and tick.step and tick.odometry and tick.route is not (before and before.route):
        yield "/plan", plan_message(tick.route, tick.odometry.pose @ tick.step.pose.inverse())
    for report in tick.missions:
        if report != (before and before.mission):
            yield "/mission", {"id": report.id, "title": report.title, "state": report.state, "reason": report.reason}


def plan_message(route: Trajectory, T_odom_route: Pose2) -> Message:
    rows = np.vstack([route.samples[:: len(route.samples) // _PLAN_POSES + 1], route.samples[-1:]])[:, 1:4]
    return {"poses": np.ravel([T_odom_route @ Pose2(*row) for row in rows.tolist()]).round(4).tolist()}


def tracking_error(route: Trajectory, route_time: float, pose: Pose2) -> tuple[float, float]:
    """The reference in the robot's frame: along, and sideways."""
    return (pose.inverse() @ route.at(route_time).pose)[:2]


def _request(request: Request) -> Message:
    data = np.ascontiguousarray(request.route.samples, "<f8").data.cast("B") if request.route else ""
    message: Message = {"action": request.action, "route": data}
    if goal := request.dock_goal:
        message["berth"] = {"target": goal.target.model_dump(), "start": goal.start}
    message |= {name: packed(value) for name in SITE_FIELDS if (value := getattr(request, name))}
    message |= {"at_once": True} if request.action == "stop" else {}
    return message | ({"speeds": request.speeds} if any(request.speeds) else {})


def in_parts(topic: str, message: Message) -> Iterator[Message]:
    """A route may have 26 MB, and the loop would wait for the interpreter while that is encoded and copied."""
    if topic != "/request":
        yield message
        return
    data = message["route"]
    *starts, last = range(0, len(data) or 1, _PART_BYTES)
    yield from ({"action": ROUTE_PART, "route": data[at : at + _PART_BYTES]} for at in starts)
    yield message | {"route": data[last:]}


def route_samples(request: Message) -> Floats:
    """Of a request that was read, or is about to be written."""
    data = request["route"]
    return np.frombuffer(base64.b64decode(data) if isinstance(data, str) else data, "<f8").reshape(-1, 6)


def stamp_of(nanoseconds: int) -> Message:
    return {"timestamp": {"sec": nanoseconds // 10**9, "nsec": nanoseconds % 10**9}}


def _png(image: Image | Depths) -> memoryview:
    return memoryview(cv2.imencode(".png", image)[1].tobytes())
