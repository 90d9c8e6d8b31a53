"""An errand or an answer of the site as plain JSON values, with every bit that a replay needs."""

import base64
import io
from typing import Any

import numpy as np

from runtime.core.geometry import Pose2
from runtime.map.keyframes import MapKeyframe
from runtime.map.queries import Answer, Bypass, Failure, Hypothesis, Leg, PathKeyframe, SearchResult
from runtime.map.topometric import TopometricPose
from runtime.mission.errand import Errand

# Their names, and the order of their fields, are part of the log's format.
_KINDS: dict[str, Any] = {
    "Answer": Answer,
    "Bypass": Bypass,
    "Errand": Errand,
    "Failure": Failure,
    "Finding": SearchResult,
    "Hypothesis": Hypothesis,
    "Leg": Leg,
    "Look": MapKeyframe,
    "Pose2": Pose2,
    "Signpost": PathKeyframe,
    "Whereabouts": TopometricPose,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def packed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        np.save(file := io.BytesIO(), value, allow_pickle=False)
        return {"npy": base64.b64encode(file.getvalue()).decode()}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, tuple):
        return {_NAMES.get(type(value), "tuple"): [packed(item) for item in value]}
    return value.item() if isinstance(value, np.generic) else value


def unpacked(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("npy", "bytes"):
        data = base64.b64decode(content)
        return np.load(io.BytesIO(data), allow_pickle=False) if kind == "npy" else data
    items = [unpacked(item) for item in content]
    # An errand of version 2 ends with the pose that it started from, which the checkpoint now holds.
    return tuple(items) if kind == "tuple" else _KINDS[kind](*items[: len(_KINDS[kind]._fields)])
