"""Where on its site the robot is, from one command to the next, and whether it has been carried."""

import math

from runtime.control.step import Step
from runtime.core.geometry import Pose2
from runtime.map.topometric import TopometricPose

LONGEST_BLIND = 35.0  # metres; by then it may be off by a door's width

_CARRIED = 0.25  # metres or radians that the camera has seen and the wheels have not
_MEMORY = 0.98  # for each frame, so that the wheels' own errors never add up to that
_NOISE = 0.001  # metres in one frame
_STANDING = 15  # frames


class Bearings:
    def __init__(self) -> None:
        self.whereabouts: TopometricPose | None = None
        self.motion, self.travelled = Pose2(), Pose2()  # in the newest step, and in all of them
        self.memory: TopometricPose | None = None  # where it would be, had it not been carried
        self.doubts = 0  # how often it may have been carried
        self._before: tuple[object, int, bool, bool] = (None, 0, False, False)
        self._unrolled = 0.0, 0.0, 0.0
        self._standing = 0

    def doubt(self) -> None:
        self.memory = self.whereabouts or self.memory
        self.whereabouts = None
        self.doubts = self.doubts + 1
        self._unrolled = 0.0, 0.0, 0.0

    def start_run(self, whereabouts: TopometricPose | None) -> None:
        """With a new tracker. Nothing older counts, so that the run's log alone can reproduce it."""
        self.whereabouts = whereabouts
        self._before = None, 0, False, False
        self._unrolled = 0.0, 0.0, 0.0
        self._standing = 0

    def advance(self, step: Step, tracker: object, motion: Pose2, rolled: Pose2) -> None:
        """`motion` is the best estimate of this step, and `rolled` the wheels'."""
        motion, rolled = (Pose2(), Pose2()) if self._before[0] is None else (motion, rolled)
        self.motion = motion
        self.travelled = self.travelled @ motion
        if not (tracks := step.tracks):
            return
        before = self._before
        self._before = tracker, tracks.restarts, tracks.lost, tracks.is_reckoned
        self._standing = 0 if any(rolled) else self._standing + 1
        x, y, yaw = (_MEMORY * old + a - b for old, a, b in zip(self._unrolled, motion, rolled, strict=True))
        self._unrolled = x, y, yaw
        was_lost, was_reckoned = before[2:]
        if tracker is before[0]:
            is_new_view = was_reckoned and not (tracks.is_reckoned or tracks.lost) and self._standing > _STANDING
            is_carried = tracks.restarts != before[1] or (was_lost and tracks.is_reckoned) or is_new_view
        else:
            is_carried = was_lost
        if is_carried or math.hypot(*self._unrolled) > _CARRIED:
            self.doubt()
        if self.memory:
            self.memory = None if self.whereabouts else self.memory._replace(pose=self.memory.pose @ motion)
        if known := self.whereabouts:
            blind = known.dead_reckoned + abs(motion.x) * (abs(motion.x) > _NOISE)
            self.whereabouts = (
                known._replace(pose=known.pose @ motion, dead_reckoned=blind) if blind < LONGEST_BLIND else None
            )
