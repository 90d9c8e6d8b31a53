"""The camera's picture with its features, for whoever is watching."""

import base64
import math
import time
from typing import Any

import cv2
import numpy as np

from runtime.core.arrays import Floats, Image
from runtime.loop import Tick

_STALE = 1.0


class Viewfinder:
    """The loop copies features only when a client has asked for more; the client's thread does the rest."""

    def __init__(self) -> None:
        self._is_wanted = False
        self._newest: tuple[float, Image, Floats, Floats] = (
            -math.inf,
            np.zeros((1, 1), np.uint8),
            np.zeros(0),
            np.zeros(0),
        )

    def offer(self, tick: Tick) -> None:
        if self._is_wanted and tick.inputs.frame and tick.step and tick.step.tracks:
            features = tick.step.tracks.pixels.copy(), tick.step.desired_pixels.copy()
            self._is_wanted, self._newest = False, (time.monotonic(), tick.inputs.frame.left, *features)

    def picture(self) -> dict[str, Any] | None:
        (taken, image, tracked, desired), self._is_wanted = self._newest, True
        if time.monotonic() - taken > _STALE:
            return None
        jpeg = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 60])[1].tobytes()
        tracked, desired = (np.nan_to_num(pixels).round().astype(int).tolist() for pixels in (tracked, desired))
        return {"jpeg": base64.b64encode(jpeg).decode(), "tracked": tracked, "desired": desired}
