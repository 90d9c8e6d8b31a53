"""Frame-to-frame tracks with no map, for the `vs+` baseline: a point that is lost stays lost."""

from dataclasses import replace

import cv2
import numpy as np

from runtime.core.arrays import Image
from runtime.vision.tracks import Tracks

_WINDOW = (15, 15)
_MAX_ROUND_TRIP = 0.5  # pixels


class FlowTracker:
    def __init__(self, first: Tracks, image: Image) -> None:
        self._ids = first.ids.copy()
        self._pixels = first.pixels.astype(np.float32)
        self._image = image.copy()

    def track(self, tracks: Tracks, image: Image) -> Tracks:
        """`tracks` with the ids and pixels replaced by those that survive from the first frame."""
        if len(self._ids):
            start = self._pixels
            moved, found, _ = cv2.calcOpticalFlowPyrLK(self._image, image, start, start.copy(), winSize=_WINDOW)
            back, returned, _ = cv2.calcOpticalFlowPyrLK(image, self._image, moved, start.copy(), winSize=_WINDOW)
            inside = ((moved > 0) & (moved < image.shape[::-1])).all(axis=1)
            kept = inside & np.logical_and(found, returned).ravel() & (np.hypot(*(back - start).T) < _MAX_ROUND_TRIP)
            self._ids = self._ids[kept]
            self._pixels = np.asarray(moved[kept], np.float32)
        np.copyto(self._image, image)
        covariances = np.tile(np.eye(2), (len(self._ids), 1, 1))
        return replace(tracks, ids=self._ids, pixels=self._pixels.astype(float), pixel_covariances=covariances)
