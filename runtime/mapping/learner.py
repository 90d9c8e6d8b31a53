"""New looks, where the old ones no longer serve or face the other way. The taught path never moves.

A look waits until the robot recognises something again. It then takes its share of the drift that this reveals, so
that a blind stretch is anchored at both ends.
"""

import math
from typing import NamedTuple

import numpy as np

from runtime.control.step import Step
from runtime.core.geometry import Pose2, wrap_angle
from runtime.map.keyframes import Snapshot, half_size, landmarks_in_view
from runtime.map.queries import Experience
from runtime.map.topometric import TopometricPose
from runtime.values import StereoFrame
from runtime.vision.tracker import Tracker

SPACING = 0.9  # metres between learned looks
GOOD_SHARE = 0.45  # of a look's landmarks; with fewer found, it is due for renewal

_FEWEST = 25
_SETTLED = 3  # frames in which a landmark was seen
_DRIFT, _LEAST_DEVIATION = 0.003, 0.004  # for each metre from the nearer anchor; and for each generation
_MOST_DEVIATION = 0.06  # metres; it bounds how far looks that were learned from learned ones can wander
_MOST_WAITING = 40


class _Waiting(NamedTuple):
    renewal: Experience
    heading: float  # by the tracker's steps alone


def take_snapshot(tracker: Tracker, frame: StereoFrame, step: Step) -> Snapshot | None:
    """For the tracker's newest frame."""
    if not step.tracks or step.tracks.lost:
        return None
    landmarks = tracker.landmark_map.landmarks
    records = landmarks[np.isin(landmarks["id"], step.tracks.ids)]
    settled = records[records["hits"] >= _SETTLED]
    records = settled if len(settled) >= _FEWEST else records
    rows = landmarks_in_view(records, records["id"], step.tracks.T_world_camera, tracker.rig)
    return Snapshot(half_size(frame.left), rows)


class Learner:
    def __init__(self) -> None:
        self._waiting: list[_Waiting] = []
        self._ready: list[Experience] = []
        self._heading = self._since = self._anchor_deviation = 0.0
        self.best_share = 0.0  # since the last look was due

    def is_due(self, motion: Pose2) -> bool:
        """Call for each step."""
        self._heading = self._heading + motion.yaw
        self._since = self._since + motion.x
        if self._since < SPACING:
            return False
        is_due = self.best_share < GOOD_SHARE
        self._since = 0.0
        self.best_share = 0.0
        return is_due

    def add(self, where: TopometricPose, step: Step, snapshot: Snapshot | None) -> None:
        if snapshot and len(snapshot.landmarks) >= _FEWEST and len(self._waiting) < _MOST_WAITING:
            self._waiting.append(_Waiting(Experience(where, step.T_base_camera, snapshot, 0.0), self._heading))

    def anchor(self, correction: Pose2, blind: float, deviation: float) -> None:
        """The robot's pose has been corrected after `blind` metres, and may still be off by `deviation`."""
        for waiting in self._waiting:
            behind = waiting.renewal.where.dead_reckoned
            share = min(behind / max(blind, 1e-6), 1.0)
            unanchored = min(behind, max(blind - behind, 0.0))
            self._place(waiting, correction, share, deviation, unanchored)
        self._waiting = []
        self._anchor_deviation = deviation

    def cross(self, old_piece: str, new_piece: str, correction: Pose2, blind: float, deviation: float) -> None:
        """The same past a loose junction, whose error that is. Each look hangs on the end that is on its own piece."""
        for waiting in self._waiting:
            where = waiting.renewal.where
            if where.route == new_piece:
                self._place(waiting, correction, 1.0, deviation, max(blind - where.dead_reckoned, 0.0))
            elif where.route == old_piece:
                self._place(waiting, correction, 0.0, deviation, where.dead_reckoned)
        self._waiting = []
        self._anchor_deviation = deviation

    def forget(self) -> None:
        self._waiting = []

    def take(self) -> tuple[Experience, ...]:
        ready = tuple(self._ready)
        self._ready = []
        return ready

    def _place(self, waiting: _Waiting, correction: Pose2, share: float, deviation: float, unanchored: float) -> None:
        renewal = waiting.renewal
        x, y, yaw = waiting.renewal.where.pose
        dx, dy, _ = Pose2(yaw=yaw + self._heading - waiting.heading) @ correction
        pose = Pose2(x + share * dx, y + share * dy, wrap_angle(yaw + share * correction.yaw))
        inherited = (1 - share) * self._anchor_deviation + share * deviation
        if (total := math.hypot(inherited, _DRIFT * unanchored, _LEAST_DEVIATION)) < _MOST_DEVIATION:
            self._ready.append(renewal._replace(where=renewal.where._replace(pose=pose), sigma=total))
