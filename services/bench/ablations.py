"""`uts-full` with one part taken out, or one that it lacks put in. The product has no switches for these."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

from runtime.arrays import Floats
from runtime.control import full
from runtime.control.response import BaseResponse
from runtime.geometry import Pose2, invert
from runtime.mount import Mount
from runtime.vision.landmarks import FREE
from runtime.vision.offset import DisparityOffset
from runtime.vision.tracker import Tracker
from runtime.vision.window import Window

_locate = Tracker._locate


def _locate_on_the_floor(tracker: Tracker, guess: Floats, t: float) -> Floats | None:
    pose, mount = _locate(tracker, guess, t), Mount().matrix()
    return None if pose is None else invert(mount) @ Pose2.from_matrix(mount @ pose @ invert(mount)).matrix() @ mount


def _locate_without_memory(tracker: Tracker, guess: Floats, t: float) -> Floats | None:
    landmarks = tracker._map.landmarks
    landmarks["id"][landmarks["last_seen"] < tracker._frame_number - 5] = FREE
    return _locate(tracker, guess, t)


def _nothing(*_: object) -> float:
    return 0.0


ABLATIONS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "no speed feedback": lambda: patch.object(full.FullServo, "closes_distance", False),
    "no robust weights": lambda: patch.object(full, "ROBUST_SCALE", math.inf),
    "no delay compensation": lambda: patch.object(
        BaseResponse, "delay", property(_nothing, lambda *_: None), create=True
    ),
    "no learned wheel errors": lambda: patch.object(BaseResponse, "_learn_gains", _nothing),
    "no wheel fusion": lambda: patch.object(full, "fuse", lambda covariance, work, moved, error: error),
    "no window adjustment": lambda: patch.object(Window, "adjust", _nothing),
    "no reuse of old landmarks": lambda: patch.object(Tracker, "_locate", _locate_without_memory),
    "with a planar constraint": lambda: patch.object(Tracker, "_locate", _locate_on_the_floor),
    "no disparity offset": lambda: patch.object(DisparityOffset, "update", _nothing),
}
