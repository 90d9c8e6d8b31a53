"""The log's channels, with JSON schemas that Foxglove can parse.

Its parser wants properties in every object and one type for each field, and refuses arrays of arrays.
"""

import json
from typing import Any

LEFT = "/camera/left"
RIGHT = "/camera/right"
DEPTH = "/camera/depth"
NOT_FINITE = "not_finite"
SITE_FIELDS = ("errand", "answer", "leg", "may_detour")  # of a request

_Fields = dict[str, Any]


def _object(fields: _Fields) -> _Fields:
    return {"type": "object", "properties": fields}


def _list(items: _Fields) -> _Fields:
    return {"type": "array", "items": items}


def _numbers(names: str) -> _Fields:
    return dict.fromkeys(names.split(), _NUMBER)


_NUMBER, _WHOLE, _TEXT, _FLAG = ({"type": kind} for kind in ("number", "integer", "string", "boolean"))
_NUMBERS = _list(_NUMBER)
_BYTES = _TEXT | {"contentEncoding": "base64"}
_STAMP = {"timestamp": _object({"sec": _WHOLE, "nsec": _WHOLE}) | {"title": "time"}}
_HEADER = _STAMP | {"frame_id": _TEXT}
_VECTOR, _QUATERNION, _COLOUR = (_object(_numbers(names)) for names in ("x y z", "x y z w", "r g b a"))
_POSE = _object({"position": _VECTOR, "orientation": _QUATERNION})
_IMAGE = "foxglove.CompressedImage", _HEADER | {"data": _BYTES, "format": _TEXT}
_POINTS = _object(
    _STAMP
    | {"type": _WHOLE, "points": _list(_object(_numbers("x y"))), "thickness": _NUMBER}
    | {"outline_color": _COLOUR, "outline_colors": _list(_COLOUR), "fill_color": _COLOUR}
)

# These only show what the others hold, so a reader may skip them.
DRAWINGS: dict[str, tuple[str, _Fields]] = {
    "/tf": (
        "foxglove.FrameTransform",
        _STAMP | {"parent_frame_id": _TEXT, "child_frame_id": _TEXT, "translation": _VECTOR, "rotation": _QUATERNION},
    ),
    "/pose": ("foxglove.PoseInFrame", _HEADER | {"pose": _POSE}),
    "/path": ("foxglove.PosesInFrame", _HEADER | {"poses": _list(_POSE)}),
    "/camera/calibration": (
        "foxglove.CameraCalibration",
        _HEADER | {"width": _WHOLE, "height": _WHOLE, "distortion_model": _TEXT} | dict.fromkeys("DKRP", _NUMBERS),
    ),
    "/camera/features": (
        "foxglove.ImageAnnotations",
        {"circles": _list(_object({})), "points": _list(_POINTS), "texts": _list(_object({}))},
    ),
}

# Each message's sequence number is its tick's. /timing comes last, and so marks a tick as whole.
CHANNELS: dict[str, tuple[str, _Fields]] = DRAWINGS | {
    "/settings": (
        "trajservo.Settings",
        {"version": _NUMBER, "has_images": _FLAG}
        | {"rig": _object(_numbers("width height fx fy cx cy baseline")), "setup": _object({})},
    ),
    "/request": (
        "trajservo.Request",
        {"action": _TEXT, "route": _BYTES, "leg": _object({}), "berth": _object({})}
        | {"errand": _object({}), "answer": _object({}), "may_detour": _FLAG}
        | {"speeds": _NUMBERS, "at_once": _FLAG},
    ),
    "/checkpoint": (
        "trajservo.Checkpoint",
        {"learned": _object({"values": _NUMBERS, "deviations": _NUMBERS}), "site_pose": _object({})}
        | {"pose": _NUMBERS, "covariance": _NUMBERS, "last_ticket": _WHOLE, "last_mission": _WHOLE}
        | {"code": _TEXT, "parts": _BYTES},
    ),
    "/mission": ("trajservo.Mission", {"id": _WHOLE} | dict.fromkeys(["title", "state", "reason"], _TEXT)),
    "/plan": ("trajservo.Plan", {"poses": _NUMBERS}),
    LEFT: _IMAGE,
    RIGHT: _IMAGE,
    DEPTH: _IMAGE,
    "/camera/gyro": ("trajservo.Gyro", _numbers("x y z")),
    "/wheels": (
        "trajservo.Wheels",
        _numbers("t x y yaw battery_volts")
        | dict.fromkeys(["bumper", "cliff", "wheel_drop"], _FLAG)
        | {"error": _TEXT, "wheel_travel": _NUMBERS},
    ),
    "/features": (
        "trajservo.Features",
        dict.fromkeys(["T_world_camera", "T_base_camera", "ids", "pixels", "points", "steered", "errors"], _NUMBERS)
        | {"restarts": _NUMBER},
    ),
    "/joints": ("trajservo.Joints", {"rows": _NUMBERS, "columns": _WHOLE, "error": _TEXT}),
    "/command": ("trajservo.Command", _numbers("v omega")),
    "/state": (
        "trajservo.State",
        dict.fromkeys(["state", "event", "reason", "camera_failure", "base_failure", "joints_failure"], _TEXT)
        | _numbers("route_time x y yaw")
        | {"warnings": _list(_TEXT), "odom": _NUMBERS, "error": _NUMBERS},
    ),
    "/timing": ("trajservo.Timing", _numbers("now frame_t sent_at compute_time")),
}


def schema_of(topic: str) -> tuple[str, bytes]:
    name, fields = CHANNELS[topic]
    fields = fields | {NOT_FINITE: _list(_TEXT)} if name.startswith("trajservo.") else fields
    return name, json.dumps({"title": name} | _object(fields)).encode()
