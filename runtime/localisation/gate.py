"""Which registrations the leg's filter believes."""

import math

import numpy as np

from runtime.core.arrays import Floats
from runtime.localisation.registration import Registration

_GATE = 16.0  # squared Mahalanobis distance; chance passes it once in a thousand times
_MOST_OFFSET = 1.5  # metres up to which a sure registration may be believed past the gate
_MOST_TURN = 0.35  # radians, likewise
_OUTLIERS = 4  # that must agree in a row, since in a bare corridor even sure ones can slide along its edges
_AGREEMENT = 0.08  # metres
_LEAP = 0.12  # metres
_BALANCE = 0.25  # registrations to moved shadows had about 0.1
_BALANCE_TO_LEAP = 0.5  # and a few up to 0.4


class OutlierGate:
    def __init__(self) -> None:
        self._outliers = 0  # consecutive ones that agree
        self._offset: Floats = np.zeros(3)  # of the last

    @staticmethod
    def is_outlier(offset: Floats, covariance: Floats) -> bool:
        return bool(offset @ np.linalg.solve(covariance, offset) > _GATE)

    @staticmethod
    def believes_learned(found: Registration, offset: Floats, may_leap: bool) -> bool:
        """If a learned keyframe misleads, every keyframe that is learned from there on is wrong too."""
        if math.hypot(*offset[:2]) < _LEAP:
            return found.balance > _BALANCE
        return found.is_sure and found.balance > _BALANCE_TO_LEAP and may_leap

    def admits(self, found: Registration, offset: Floats, is_outlier: bool, votes: int) -> bool:
        if is_outlier:
            if not (found.is_sure and math.hypot(*offset[:2]) < _MOST_OFFSET and abs(offset[2]) < _MOST_TURN):
                return False
            self._outliers = votes + self._outliers * (math.dist(offset[:2], self._offset[:2]) < _AGREEMENT)
            self._offset = offset
            if self._outliers < _OUTLIERS:
                return False
        self._outliers *= not found.is_sure
        return True
