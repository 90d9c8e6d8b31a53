"""An errand or an answer of the site as plain JSON values, with every bit that a replay needs."""

import base64
import io
from typing import Any

import numpy as np

from runtime.activities.errand import Errand
from runtime.geometry import Pose2
from runtime.site.questions import Answer, Bypass, Failure, Finding, Hypothesis, Leg, Signpost
from runtime.taught.looks import Look
from runtime.taught.whereabouts import Whereabouts

# Their names, and the order of their fields, are part of the log's format.
_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Answer, Bypass, Errand, Failure, Finding, Hypothesis, Leg, Look, Pose2, Signpost, Whereabouts)
}


def packed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        np.save(file := io.BytesIO(), value, allow_pickle=False)
        return {"npy": base64.b64encode(file.getvalue()).decode()}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, tuple):
        return {type(value).__name__: [packed(item) for item in value]}
    return value.item() if isinstance(value, np.generic) else value


def unpacked(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("npy", "bytes"):
        data = base64.b64decode(content)
        return np.load(io.BytesIO(data), allow_pickle=False) if kind == "npy" else data
    items = [unpacked(item) for item in content]
    return tuple(items) if kind == "tuple" else _KINDS[kind](*items)
