"""Two ways in which the camera and the wheels contradict each other."""

import math

from runtime.core.events import Event, event
from runtime.core.geometry import Pose2
from runtime.odometry.timeline import Interval
from runtime.values import StereoFrame
from runtime.vision.tracks import Tracks

_NOTICEABLE = 0.01  # metres or radians: more than a pixel
_CARRIED = 0.25  # metres or radians that the camera has seen and the wheels have not
_MEMORY = 2.5  # seconds; so short that the wheels' own errors never add up to that
_STANDING = 0.75  # seconds of still wheels, after which a new view cannot come from driving


class FreezeDetector:
    """A camera that repeats its last picture under new timestamps would pass for a robot at rest."""

    def __init__(self) -> None:
        self._sample = b""
        self._moved = Pose2()

    def check(self, frame: StereoFrame, moved: Pose2) -> Event | None:
        sample = frame.left[::17, ::19].tobytes()
        self._moved = self._moved @ moved if sample == self._sample else Pose2()
        self._sample = sample
        distance = math.hypot(*self._moved)
        return event("frozen_images", moved=distance) if distance > _NOTICEABLE else None


class KidnapDetector:
    """Tells when the robot may have been moved other than by its wheels."""

    def __init__(self) -> None:
        self._before: Tracks | None = None
        self._unexplained = Pose2()
        self._standing = 0.0

    def check(self, tracks: Tracks, seen: Pose2, interval: Interval) -> bool:
        """`seen` is this step's motion in the tracker's world."""
        before = self._before or tracks
        self._before = tracks
        rolled = interval.moved if interval.has_wheels else seen
        self._standing = 0.0 if math.hypot(*rolled) > 1e-9 else self._standing + interval.dt
        decay = math.exp(-interval.dt / _MEMORY)
        self._unexplained = Pose2(
            *(decay * old + a - b for old, a, b in zip(self._unexplained, seen, rolled, strict=True))
        )
        has_new_view = before.is_reckoned and not (tracks.is_reckoned or tracks.lost) and self._standing > _STANDING
        has_new_map = tracks.restarts != before.restarts or (before.lost and tracks.is_reckoned)
        if is_kidnapped := has_new_view or has_new_map or math.hypot(*self._unexplained) > _CARRIED:
            self._unexplained = Pose2()
        return is_kidnapped
