"""What stands in the corridor that the robot is about to sweep, and how fast it may therefore go."""

import math

import numpy as np

from runtime.arrays import Floats, inlined, lean_kernel
from runtime.geometry import Pose2, invert, moved_points
from runtime.obstacles.depth import CoarseDepth
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame, StereoRig
from runtime.vision.algebra import Lens, rotate

_STEP, _STEPS = 0.08, 17  # of the corridor ahead
_FLOOR, _FLOOR_SLOPE = 0.04, 0.04  # what is lower than this, at that distance, may be the floor
_MIN_PIXELS, _MIN_AREA = 5, 0.0015  # less is a mismatch
_MIN_NEIGHBOURS = 5
_HOLD_GAP, _CLEAR_GAP = 0.35, 0.55
_CLEAR_TIME = 1.0
_FORGET_TIME = 3.0  # in view but unmeasurable, as before a bare wall
_DECELERATION = 0.35
_PASSING_BAND, _PASSING_SPEED = 0.35, 0.3  # what is this close beside the corridor may step into it


class ObstacleGuard:
    def __init__(self, rig: StereoRig, T_base_camera: Floats, radius: float, height: float) -> None:
        self._depth, self._size = CoarseDepth(rig), (radius, height)
        self.remount(T_base_camera)
        self._tallies = np.zeros((2, _STEPS, 5))  # in and beside the corridor: pixels, area, and the sum of x, y, z
        self.gap = math.inf  # how far the robot can go before it touches something
        self.blocked_at = 0.0
        self.is_blocked = self._is_crowded = False
        self._seen_before = math.inf
        self._remembered: tuple[Pose2, float] | None = None  # on the route, and its height
        self._clear_for = self._missed_for = 0.0

    def remount(self, T_base_camera: Floats) -> None:
        self._mount, self._T_camera_base = T_base_camera, invert(T_base_camera)

    def forget_place(self) -> None:
        """For a new route, whose frame is another."""
        self._remembered = None

    def speed_limit(self, delay: float) -> float:
        room = max(self.gap - _HOLD_GAP + _STEP, 0)
        limit = math.sqrt((_DECELERATION * delay) ** 2 + 2 * _DECELERATION * room) - _DECELERATION * delay
        return min(limit, _PASSING_SPEED) if self._is_crowded else limit

    def look(self, frame: StereoFrame, pose: Pose2, route: Trajectory, t: float, dt: float) -> None:
        path = moved_points(pose.inverse(), route.ahead(t, _STEP, _STEPS))
        depth = self._depth
        step, beside = _survey(depth.measure(frame), depth.lens, self._mount, path, *self._size, self._tallies)
        seen = _STEP * (step - 1) if step < _STEPS else math.inf
        # It takes two frames in a row, since a mismatch rarely repeats.
        self.gap, self._seen_before, self._is_crowded = max(seen, self._seen_before), seen, beside < _STEPS
        if seen < math.inf and self.gap < math.inf:
            pixels, _, x, y, z = self._tallies[0, : step + 1].sum(axis=0).tolist()
            self._remembered, self._missed_for = (pose @ Pose2(x / pixels, y / pixels), z / pixels), 0.0
        elif self._remembered:
            self._recall(pose, path, dt, *self._remembered)
        self._clear_for = self._clear_for + dt if self.gap > _CLEAR_GAP else 0.0
        self.blocked_at = self.gap if self.gap < _HOLD_GAP else self.blocked_at
        self.is_blocked = self.gap < _HOLD_GAP or (self.is_blocked and self._clear_for < _CLEAR_TIME)

    def _recall(self, pose: Pose2, path: Floats, dt: float, place: Pose2, height: float) -> None:
        """A plain thing flickers, and a low one sinks out of view. It stays until its place is seen empty."""
        x, y, _ = pose.inverse() @ place
        touched = np.flatnonzero(np.hypot(*(path - (x, y)).T) < self._size[0])
        is_gone = self._depth.sees_past(*(self._T_camera_base @ [x, y, height, 1])[:3].tolist())
        self._missed_for += 0.0 if is_gone is None else dt
        if is_gone or not len(touched) or self._missed_for > _FORGET_TIME:
            self._remembered = None
        else:
            self.gap = min(self.gap, _STEP * max(int(touched[0]) - 1, 0))


@inlined
def _first_touch(path: Floats, x: float, y: float, radius: float) -> int:
    for step in range(1, len(path)):
        if (path[step, 0] - x) ** 2 + (path[step, 1] - y) ** 2 < radius * radius:
            return step
    return _STEPS


@inlined
def _like_neighbours(disparities: Floats, v: int, u: int) -> int:
    count = -1
    for row in range(v - 1, v + 2):
        for column in range(u - 1, u + 2):
            count += abs(disparities[row, column] - disparities[v, u]) < 0.1 * disparities[v, u]
    return count


@lean_kernel
def _survey(
    disparities: Floats, lens: Lens, T_base_camera: Floats, path: Floats, radius: float, height: float, tallies: Floats
) -> tuple[int, int]:
    """The first step of the path at which enough is in the way, and at which enough is near it."""
    fx, fy, cx, cy, baseline = lens
    tallies.fill(0)
    least = fx * baseline / (_STEP * _STEPS + radius + 0.5)
    for v in range(1, disparities.shape[0] - 1):
        for u in range(1, disparities.shape[1] - 1):
            if disparities[v, u] < least or _like_neighbours(disparities, v, u) < _MIN_NEIGHBOURS:
                continue
            depth = fx * baseline / disparities[v, u]
            x, y, z = rotate(T_base_camera, ((u - cx) / fx * depth, (v - cy) / fy * depth, depth))
            x, y, z = x + T_base_camera[0, 3], y + T_base_camera[1, 3], z + T_base_camera[2, 3]
            # What lies within the robot's own outline is the robot.
            if not _FLOOR + _FLOOR_SLOPE * depth < z < height or x * x + y * y < radius * radius:
                continue
            for zone in (1, 0):
                step = _first_touch(path, x, y, radius + zone * _PASSING_BAND)
                if step == _STEPS:
                    break
                for index, value in enumerate((1.0, depth * depth / (fx * fy), x, y, z)):
                    tallies[zone, step, index] += value
    return _first_solid(tallies[0]), _first_solid(tallies[1])


@inlined
def _first_solid(tallies: Floats) -> int:
    pixels = area = 0.0
    for step in range(_STEPS):
        pixels, area = pixels + tallies[step, 0], area + tallies[step, 1]
        if pixels >= _MIN_PIXELS and area >= _MIN_AREA:
            return step
    return _STEPS
