"""`uts-full` with one part taken out, or one that it lacks put in. The product has no switches for these."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

from runtime.control import full
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, invert
from runtime.core.mount import Mount
from runtime.odometry.response import BaseResponse
from runtime.vision.calibration import SelfCalibration
from runtime.vision.fitting import Fit
from runtime.vision.landmarks import FREE
from runtime.vision.reckoning import ReckoningTracker
from runtime.vision.tracker import Tracker
from runtime.vision.window import Window

_fit_near = Tracker._fit_near


def _fit_on_the_floor(tracker: Tracker, guess: Floats, is_uncertain: bool) -> Fit | None:
    if not (fit := _fit_near(tracker, guess, is_uncertain)):
        return None
    mount = Mount().matrix()
    flat = Pose2.from_matrix(mount @ fit.T_world_camera @ invert(mount)).matrix()
    return fit._replace(T_world_camera=invert(mount) @ flat @ mount)


def _fit_without_memory(tracker: Tracker, guess: Floats, is_uncertain: bool) -> Fit | None:
    landmarks = tracker._map.landmarks
    landmarks["id"][landmarks["last_seen"] < tracker._frame_number - 5] = FREE
    return _fit_near(tracker, guess, is_uncertain)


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
    "no reuse of old landmarks": lambda: patch.object(Tracker, "_fit_near", _fit_without_memory),
    "with a planar constraint": lambda: patch.object(Tracker, "_fit_near", _fit_on_the_floor),
    "no learned calibration": lambda: patch.object(SelfCalibration, "update", lambda self, _: 0 * self.values),
    "no wheels in the window": lambda: patch.object(ReckoningTracker, "_rolled", lambda _: None),
}
