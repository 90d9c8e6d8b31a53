"""Tells clean exposures from dotted ones, while a projector lights every second exposure.

The camera's own label cannot be trusted alone: it is missing without kernel patches, and inverted with some backends
and firmware (librealsense issues 6191 and 14260). The rhythm also slips at times (9450). So the pixels decide.
"""

import logging
import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from runtime.core.arrays import Image

_SPOT_CONTRAST = 6  # grey levels above the surroundings, after smoothing
_AROUND, _BESIDE = np.ones((7, 7), np.uint8), np.ones((3, 3), np.uint8)  # a dot is 2 to 5 pixels wide
_SIGMAS, _LEAST_SPOTS = 4.0, 40
_LESSONS = 5  # clean exposures in a row with one label, before that label is believed
_FIRST_PATIENCE, _PATIENCE = 60, 8  # exposures without a clean one; with _DYING, less than safety.max_image_age
_DYING = 10  # exposures that may be queued or on their way when the projector is switched off

log = logging.getLogger(__name__)


class Exposure(NamedTuple):
    number: int
    milliseconds: float
    label: bool | None  # the camera's word on its projector, in either sense
    spots: int

    @classmethod
    def of(cls, image: Image, number: int, milliseconds: float, label: bool | None) -> "Exposure":
        smooth = cv2.GaussianBlur(image, (3, 3), 0)
        is_bright = cv2.morphologyEx(smooth, cv2.MORPH_TOPHAT, _AROUND) > _SPOT_CONTRAST
        is_peak = smooth == cv2.dilate(smooth, _BESIDE)
        return cls(number, milliseconds, label, int(np.count_nonzero(is_bright & is_peak)))

    def has_more_spots(self, other: "Exposure") -> bool:
        """Than chance explains, if the counts were Poisson's."""
        return self.spots - other.spots > _LEAST_SPOTS + _SIGMAS * math.sqrt(self.spots + other.spots)


class Alternation:
    """An exposure is clean if the count of bright spots has just risen and fallen back: few, many, few.

    Where the dots are too faint to count, as in sunlight, the label that clean exposures had so far is believed. If
    neither tells, the projector is switched off for good, and the camera goes on without depth.
    """

    def __init__(self, switch_off: Callable[[], None]) -> None:
        self._switch_off = switch_off
        self._recent: deque[Exposure] = deque(maxlen=3)
        self._clean_labels: deque[bool | None] = deque(maxlen=_LESSONS)
        self._last_clean: Exposure | None = None
        self._doubts, self._is_off = 0, False

    def judge(self, exposure: Exposure) -> float | None:
        """None if it may be dotted. Else the time of the dotted exposure before it, or NaN if there was none."""
        if self._is_off:
            self._doubts += 1
            return math.nan if self._doubts > _DYING and self._doubts % 2 else None  # every second, to keep the rate
        if self._recent and exposure.number != self._recent[-1].number + 1:
            self._recent.clear()
        self._recent.append(exposure)
        if len(self._recent) == 3 and self._is_clean(*self._recent):
            self._last_clean, self._doubts = exposure, 0
            return self._recent[1].milliseconds
        self._doubts += 1
        if self._doubts >= (_PATIENCE if self._last_clean else _FIRST_PATIENCE):
            log.warning("clean and dotted images cannot be told apart, so the projector stays off until a restart")
            self._switch_off()
            self._doubts, self._is_off = 0, True
        return None

    def _is_clean(self, first: Exposure, middle: Exposure, last: Exposure) -> bool:
        labels = set(self._clean_labels)
        believed = labels.pop() if len(labels) == 1 and len(self._clean_labels) == _LESSONS else None
        if middle.has_more_spots(first) and middle.has_more_spots(last):
            has_fallen_back = last.spots - first.spots < (middle.spots - first.spots) / 2
            is_in_rhythm = last.label is None or first.label == last.label != middle.label
            if has_fallen_back and is_in_rhythm and believed in (None, last.label):
                self._clean_labels.append(last.label)
                return self._last_clean is not None or len(self._clean_labels) == _LESSONS
            return False
        if believed is None or self._last_clean is None or not last.label == believed != middle.label:
            return False
        return not (last.has_more_spots(middle) or last.has_more_spots(self._last_clean))
