"""Messages as strict JSON, which has no NaN or infinity: Foxglove would refuse the whole message.

Such a number is written as 0, and named in the list `not_finite`, as "rows/3=nan".
"""

import base64
import json
import math
from typing import Any

import numpy as np

from services.logs.schemas import NOT_FINITE

Message = dict[str, Any]


def encode(message: Message) -> bytes:
    """Arrays are flattened, row by row. A memoryview is written as base64."""
    try:
        return json.dumps(message, separators=(",", ":"), default=_plain, allow_nan=False).encode()
    except ValueError:
        notes: list[str] = []
        return encode(_zeroed(json.loads(json.dumps(message, default=_plain)), [], notes) | {NOT_FINITE: notes})


def decode(data: bytes) -> Message:
    message: Message = json.loads(data)
    for note in message.pop(NOT_FINITE, []):
        place, _, value = note.rpartition("=")
        parent: Any = None
        child: Any = message
        for name in place.split("/"):
            parent = child
            key = int(name) if isinstance(child, list) else name
            child = parent[key]
        parent[key] = float(value)
    return message


def _plain(value: Any) -> Any:
    if isinstance(value, memoryview):
        return base64.b64encode(value).decode()
    return value.ravel().tolist() if isinstance(value, np.ndarray) else value.item()


def _zeroed(value: Any, place: list[str], notes: list[str]) -> Any:
    if isinstance(value, dict):
        return {key: _zeroed(item, [*place, key], notes) for key, item in value.items()}
    if isinstance(value, list):
        return [_zeroed(item, [*place, str(index)], notes) for index, item in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        notes.append(f"{'/'.join(place)}={value}")
        return 0.0
    return value
