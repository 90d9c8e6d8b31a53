"""What stands in the corridor that the robot is about to sweep, and how fast it may therefore go."""

import math

from runtime.control.progress import RouteClock
from runtime.core.arrays import Floats, inlined, lean_kernel
from runtime.core.geometry import Pose2, moved_points
from runtime.costmap.local_map import LocalMap
from runtime.costmap.relief import RANGE
from runtime.costmap.survey import Sight
from runtime.costmap.view import project, ray
from runtime.vision.algebra import Vector

_STEP = 0.04  # metres between the points of the corridor ahead
_MARGIN = 0.02  # metres around the robot
_HOLD_GAP = 0.35  # metres before an obstacle at which it holds
_CLEAR_GAP = 0.55  # metres that must be free before it goes on
_CLEAR_TIME = 1.0  # seconds, likewise
_OVERRUN = 0.08  # metres; it slows as if to stop this much past the hold, which it would otherwise never quite reach
_KEEP_IN_VIEW = 0.15  # metres by which a low thing stays above the bottom of the view
_MOST_EXTRA_GAP = 0.35  # metres that this may add to the hold's
_BRAKING_SHARE = 0.35  # of the acceleration limit, as in a planned route; the rest is for what is seen late
_PASSING_BAND = 0.35  # metres; what is this close beside the corridor may step into it
_PASSING_SPEED = 0.3  # m/s past such a thing
_PASSING_REACH = 1.3  # metres before it
_WALL_HALF_ANGLE = 0.2  # radians to each side of the path that a face must fill to count as a wall right ahead
_TURN_PREVIEW = 0.3  # seconds


class ObstacleGuard:
    def __init__(self, radius: float) -> None:
        self._radius = float(radius)
        self._look_ahead = max(RANGE - radius, _CLEAR_GAP + _STEP)
        self.gap = math.inf  # how far the robot can go before it touches something
        self.seen_ahead = 0.0  # how far its outline stays on floor that was seen to be free
        self.blocked_at = 0.0
        self.is_blocked = False
        self._is_crowded = False
        self._room = math.inf
        self._clear_for = 0.0
        self._was_walled = False

    def forget_route(self) -> None:
        """What blocked the last one says nothing of the next."""
        self.is_blocked = False

    def speed_limit(self, delay: float, max_acceleration: float) -> float:
        """From which the robot can stop for what is on its route, or for what lies just beyond its look-ahead."""
        room = max(min(self._room, self._look_ahead) - _HOLD_GAP + _OVERRUN, 0)
        braking = _BRAKING_SHARE * max_acceleration
        limit = math.sqrt((braking * delay) ** 2 + 2 * braking * room) - braking * delay
        return min(limit, _PASSING_SPEED) if self._is_crowded else limit

    def look(
        self, grid: LocalMap, sight: Sight, T_base_camera: Floats, pose: Pose2, clock: RouteClock, dt: float
    ) -> None:
        """The base was at `pose` on the clock's route for this sight."""
        path = moved_points(pose.inverse(), clock.route.ahead(clock.t, _STEP, round(self._look_ahead / _STEP) + 1))
        (self.gap, self._room, beside), is_walled = _inspect(sight, T_base_camera, grid.things, path, self._radius)
        if is_walled and self._was_walled:
            self.gap = self._room = 0.0
        free = grid.free_steps(path)
        self.seen_ahead = min(self.gap, _STEP * (free - 1) if free < len(path) else math.inf)
        self._was_walled = is_walled
        self._is_crowded = beside < _PASSING_REACH
        # The outline is round, so a turn touches nothing. It may show that the way is free after all.
        if (self.is_blocked or self._room < math.inf) and _turns_on_the_spot(clock):
            self._room = math.inf
            self.is_blocked = False
        self._clear_for = self._clear_for + dt if self._room > _CLEAR_GAP else 0.0
        self.blocked_at = self.gap if self._room < _HOLD_GAP else self.blocked_at
        self.is_blocked = self._room < _HOLD_GAP or (self.is_blocked and self._clear_for < _CLEAR_TIME)


def _turns_on_the_spot(clock: RouteClock) -> bool:
    here = clock.route.at(clock.t).pose
    soon = clock.route.at(clock.t + _TURN_PREVIEW).pose
    return math.dist(here[:2], soon[:2]) < 0.001 < abs(soon.yaw - here.yaw)


@lean_kernel
def _inspect(sight: Sight, T: Floats, things: Floats, path: Floats, radius: float) -> tuple[Vector, bool]:
    return _measure_gaps(sight, T, things, path, radius), _is_walled(sight, T, things, path, radius)


@inlined
def _first_touch(path: Floats, x: float, y: float, radius: float) -> float:
    """Metres along the path. The robot may always move away from what is already that close."""
    limit = min(radius * radius, (path[0, 0] - x) ** 2 + (path[0, 1] - y) ** 2 - 1e-4)
    for step in range(1, len(path)):
        if (path[step, 0] - x) ** 2 + (path[step, 1] - y) ** 2 < limit:
            return _STEP * (step - 1)
    return math.inf


@lean_kernel
def _measure_gaps(sight: Sight, T: Floats, things: Floats, path: Floats, radius: float) -> tuple[float, float, float]:
    """The gap to the first thing in the corridor, the part of it that may be used, and the gap to one beside it.

    The robot keeps further from a low thing, which would sink out of view, and could then never be seen to have gone.
    """
    x, y, z = ray(sight.cells.lens, T, sight.cells.lens[2], len(sight.cells.disparities) - 1.0)
    run_per_fall = math.sqrt(x * x + y * y) / max(-z, 1e-3)
    camera_ahead = max(T[0, 3], 0.0)
    gap = room = beside = math.inf
    for thing in things:
        near = _first_touch(path, thing[0], thing[1], radius + _PASSING_BAND)
        if near < math.inf:
            touch = _first_touch(path, thing[0], thing[1], radius + _MARGIN)
            in_view = camera_ahead + (T[2, 3] - thing[2]) * run_per_fall + _KEEP_IN_VIEW - radius
            extra = min(max(in_view - _HOLD_GAP, 0.0), _MOST_EXTRA_GAP)
            gap = min(gap, touch)
            room = min(room, touch - extra)
            beside = min(beside, near)
    return gap, room, beside


@lean_kernel
def _is_walled(sight: Sight, T: Floats, things: Floats, path: Floats, radius: float) -> bool:
    """Whether the path leads into a plain face so near that its foot is below the view, and not on the map."""
    lens = sight.cells.lens
    rows, columns = sight.cells.disparities.shape
    half = int(lens[0] * _WALL_HALF_ANGLE)
    for step in range(1, len(path)):
        dx = path[step, 0] - path[step - 1, 0]
        dy = path[step, 1] - path[step - 1, 1]
        if not (dx or dy):
            continue
        scale = radius / math.sqrt(dx * dx + dy * dy)
        u, v, depth = project(lens, T, path[step, 0] + scale * dx, path[step, 1] + scale * dy, 0.0)
        if v < rows:
            return False
        if depth > 0.05 and half <= u < columns - half - 1 and sight.is_walled[int(u) - half : int(u) + half + 1].all():
            for thing in things:
                seen_u, seen_v, seen_depth = project(lens, T, thing[0], thing[1], 0.0)
                if seen_depth > 0 and seen_v > rows - 4 and abs(seen_u - u) < half:
                    return False
            return True
    return False
