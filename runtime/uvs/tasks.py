"""What an arm does, frame by frame: explore, or reach a goal view."""

import numpy as np

from runtime.core.arrays import Floats, Image
from runtime.errors import Refused
from runtime.uvs.database import Database
from runtime.uvs.region import Box, RegionTracker
from runtime.uvs.servo import RobustServo

TOLERANCE = 1.0  # RMS pixels

_GAIN = 0.12  # of the whole step, each frame; the joints answer about four frames late
_FEWEST = 4
_BLIND_FRAMES = 15
_SETTLED_FRAMES = 6
_STUCK_FRAMES = 150
_NEAR_WAYPOINT = 0.04  # radians


class Eye:
    """The target's features, and after them the obstacle's four corners, if there is one."""

    def __init__(self, reference: Image, regions: list[tuple[Box, Floats]]) -> None:
        self._target, *self._obstacles = (RegionTracker(reference, *region) for region in regions)

    def __call__(self, image: Image) -> Floats:
        for obstacle in self._obstacles:
            obstacle.track(image)
        return np.vstack([self._target.track(image), *(obstacle.corners() for obstacle in self._obstacles)])


class Explorer:
    """Goes from one random joint vector to the next, and at the end back to where it began."""

    def __init__(self, database: Database, eye: Eye, lower: Floats, upper: Floats, frames: int) -> None:
        self._database = database
        self._eye = eye
        self._range = lower, upper
        self._random = np.random.default_rng(len(database))
        self._frames = frames
        self.done = 0
        self._home: Floats = np.zeros(0)
        self._waypoint: Floats = np.zeros(0)

    def __call__(self, angles: Floats, image: Image) -> Floats | None:
        self._database.add(angles, self._eye(image))
        self._home = self._home if self.done else angles
        self.done += 1
        if self.done >= self._frames:
            return None if np.abs(self._home - angles).max() < 0.01 else _GAIN * (self._home - angles)
        if self.done == 1 or np.abs(self._waypoint - angles).max() < 2 * _NEAR_WAYPOINT:
            self._waypoint = self._random.uniform(*self._range)
        return self._waypoint - angles


class Reacher:
    """Follows a planned path, if there is one, and then servos on the goal. Raises `Refused` if it cannot."""

    def __init__(self, servo: RobustServo, path: Floats | None = None) -> None:
        self._servo = servo
        self._path = [] if path is None else list(path)
        self.error = self._least = np.inf
        self._blind = self._settled = self._stuck = 0  # frames in a row

    def steer(self, angles: Floats, pixels: Floats) -> Floats | None:
        step, self.error, believed = self._servo.advise(angles, pixels, self._path[0] if self._path else None)
        if self._path and min(np.linalg.norm(step), np.linalg.norm(self._path[0] - angles)) < _NEAR_WAYPOINT:
            self._path = self._path[1:]
            self._stuck = 0
        self._servo.database.add(angles, pixels)
        self._blind = self._blind + 1 if believed < _FEWEST else 0
        self._settled = self._settled + 1 if self.error < TOLERANCE else 0
        if not self._path and self.error < 0.95 * self._least:
            self._least = self.error
            self._stuck = 0
        self._stuck += 1
        if self._blind > _BLIND_FRAMES:
            raise Refused(
                f"only {believed} features are where they should be: clear the view, use --plan, or explore again"
            )
        if self._stuck > _STUCK_FRAMES and self._least > 2 * TOLERANCE:
            raise Refused(f"it gets no nearer than {self.error:.1f} pixels: check the joint limits, or explore more")
        if self._settled >= _SETTLED_FRAMES or self._stuck > _STUCK_FRAMES:
            return None
        return np.asarray(_GAIN * step * (1 + bool(self._path)) * (not self._blind))
