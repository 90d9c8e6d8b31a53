"""Free, occupied and unseen floor around the robot.

The grid is fixed to the floor and wraps around, so driving moves no memory: a square that comes into reach takes the
place of one that has left it.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, Image, Ints, inlined, lean_kernel
from runtime.core.geometry import Pose2
from runtime.costmap.depth import NEAREST
from runtime.costmap.relief import RANGE
from runtime.costmap.survey import Sight
from runtime.costmap.view import floor_depth, project, ray
from runtime.vision.algebra import put

SQUARE = 0.05  # metres
SIDE = 128  # squares; a power of two, so that wrapping around is a mask
UNSEEN, FREE, OCCUPIED = range(3)
MEMORY = 90.0  # seconds; longer than a robot holds before it gives up, so that it never moves off on a guess

_SURE = 4.0  # evidence from which a square is occupied; a frame adds 1 or 2
_MOST = 12.0  # evidence that a square can hold, so that it clears soon after a thing has left
_SEEN_EMPTY = 3.0  # evidence that a frame takes away if it sees past the thing
_NOT_FOUND = 0.3  # if it only fails to find the thing
_STILL_A_LINE = 0.08  # if the open floor still ends there
_GLIMPSE = 8  # frames; what was seen in fewer was moving, or a mismatch
_GLIMPSE_MEMORY = 5.0  # seconds for which such a thing is kept
_SEEN_THROUGH = 0.35  # of its cells; chance matches on a near thing give far fewer
_APRON_MARGIN = 0.15  # metres to each side of the robot

Place = tuple[float, float, float, float]  # x, y, cos and sin of the base in the map


class Grid(NamedTuple):
    """Each is (SIDE, SIDE), at [x, y] in squares modulo SIDE."""

    evidence: Floats
    x: Floats  # of the thing within the square
    y: Floats
    top: Floats  # 0 for a line on the floor: the foot of a plain face, or the edge of a drop
    sightings: Ints
    marked_at: Floats
    free_at: Floats


class LocalMap:
    def __init__(self, radius: float) -> None:
        self._radius = float(radius)
        self._centre = 0, 0
        self.now = 0.0
        evidence, x, y, top = np.zeros((4, SIDE, SIDE), np.float32)
        marked_at, free_at = np.full((2, SIDE, SIDE), -math.inf)
        self._grid = Grid(evidence, x, y, top, np.zeros((SIDE, SIDE), np.int32), marked_at, free_at)
        self._things = np.zeros((SIDE * SIDE, 3), np.float32)
        self.things = self._things[:0]  # rows of (x, y, top) for the occupied squares, in the base frame
        self._place: Place = (0.0, 0.0, 1.0, 0.0)

    def update(self, sight: Sight, T_base_camera: Floats, pose: Pose2, elapsed: float) -> None:
        """`pose` is the base in the map's frame."""
        self.now += max(elapsed, 1e-6)
        self._place = place = (float(pose.x), float(pose.y), math.cos(pose.yaw), math.sin(pose.yaw))
        centre = (math.floor(pose.x / SQUARE), math.floor(pose.y / SQUARE))
        for axis, (old, new) in enumerate(zip(self._centre, centre, strict=True)):
            for line in range(min(old, new), max(old, new))[:SIDE]:
                where = (slice(None),) * axis + ((line + SIDE // 2) % SIDE,)
                self._grid.evidence[where] = 0.0
                self._grid.free_at[where] = -math.inf
        self._centre = centre
        count = _take_in(self._grid, sight, T_base_camera, place, self._radius, self.now, self._things)
        self.things = self._things[:count]

    def forget_floor(self) -> None:
        """Free floor becomes unseen. Obstacles stay."""
        self._grid.free_at.fill(-math.inf)

    def free_steps(self, path: Floats) -> int:
        """How many points of a path in the base frame keep the robot's whole outline on free floor."""
        return _free_steps(self._grid, path, self._place, self._radius, self.now)

    def picture(self) -> tuple[Image, Pose2]:
        """The state of every square by [y, x], and the pose of the first one's corner in the base frame."""
        grid = self._grid
        x, y, cos, sin = self._place
        first_x, first_y = np.subtract(self._centre, SIDE // 2)
        states = np.where(grid.evidence >= _SURE, OCCUPIED, np.where(self.now - grid.free_at < MEMORY, FREE, UNSEEN))
        corner = Pose2(x, y, math.atan2(sin, cos)).inverse() @ Pose2(float(first_x * SQUARE), float(first_y * SQUARE))
        return np.ascontiguousarray(np.roll(states, (-first_x, -first_y), (0, 1)).T, np.uint8), corner

    def state_at(self, x: float, y: float) -> int:
        """Of a point in the base frame."""
        return _state(self._grid, *_to_map(self._place, x, y), self._place, self.now)


@inlined
def _to_map(place: Place, x: float, y: float) -> tuple[float, float]:
    return place[0] + place[2] * x - place[3] * y, place[1] + place[3] * x + place[2] * y


@inlined
def _to_base(place: Place, x: float, y: float) -> tuple[float, float]:
    x -= place[0]
    y -= place[1]
    return place[2] * x + place[3] * y, place[2] * y - place[3] * x


@inlined
def _index(metres: float) -> int:
    return math.floor(metres / SQUARE) & (SIDE - 1)


@inlined
def _is_in_reach(place: Place, x: float, y: float) -> bool:
    return abs(x - place[0]) < (SIDE // 2 - 1) * SQUARE and abs(y - place[1]) < (SIDE // 2 - 1) * SQUARE


@inlined
def _state(grid: Grid, x: float, y: float, place: Place, now: float) -> int:
    if not _is_in_reach(place, x, y):
        return UNSEEN
    if grid.evidence[_index(x), _index(y)] >= _SURE:
        return OCCUPIED
    return FREE if now - grid.free_at[_index(x), _index(y)] < MEMORY else UNSEEN


@lean_kernel
def _take_in(grid: Grid, sight: Sight, T: Floats, place: Place, radius: float, now: float, things: Floats) -> int:
    _add_marks(grid, sight.marks, place, radius, now)
    _add_floor(grid, sight, T, place, radius, now)
    return _review(grid, sight, T, place, radius, now, things)


@lean_kernel
def _add_marks(grid: Grid, marks: Floats, place: Place, radius: float, now: float) -> None:
    for mark in marks:
        x, y = _to_map(place, mark[0], mark[1])
        # What lies within the robot's own outline is the robot.
        if mark[0] ** 2 + mark[1] ** 2 < radius * radius or not _is_in_reach(place, x, y):
            continue
        i = _index(x)
        j = _index(y)
        if grid.evidence[i, j] <= 0:
            grid.x[i, j] = x
            grid.y[i, j] = y
            grid.top[i, j] = mark[2]
            grid.sightings[i, j] = 0
        grid.x[i, j] += 0.3 * (x - grid.x[i, j])
        grid.y[i, j] += 0.3 * (y - grid.y[i, j])
        grid.top[i, j] = max(grid.top[i, j], mark[2])
        if grid.marked_at[i, j] < now:
            grid.evidence[i, j] = min(grid.evidence[i, j] + mark[3], _MOST)
            grid.sightings[i, j] = min(grid.sightings[i, j] + 1, _GLIMPSE)
            grid.marked_at[i, j] = now


@lean_kernel
def _add_floor(grid: Grid, sight: Sight, T: Floats, place: Place, radius: float, now: float) -> None:
    """The apron, between the robot and the bottom of the view, takes after the floor straight beyond it."""
    lens = sight.cells.lens
    rows, columns = sight.cells.disparities.shape
    x, y, _ = ray(lens, T, lens[2], rows - 1.0)
    length = math.sqrt(x**2 + y**2)
    near = min(floor_depth(lens, T, lens[2], rows - 1.0), RANGE) * length
    ahead_x = x / length
    ahead_y = y / length
    x, y = _to_map(place, 0.5 * RANGE * ahead_x, 0.5 * RANGE * ahead_y)
    reach = int((0.5 * RANGE + radius + 0.1) / SQUARE)
    middle_i = math.floor(x / SQUARE)
    middle_j = math.floor(y / SQUARE)
    for i in range(middle_i - reach, middle_i + reach + 1):
        for j in range(middle_j - reach, middle_j + reach + 1):
            x, y = _to_base(place, (i + 0.5) * SQUARE, (j + 0.5) * SQUARE)
            is_free = x * x + y * y < (radius + SQUARE) ** 2
            if not is_free:
                along = x * ahead_x + y * ahead_y
                aside = y * ahead_x - x * ahead_y
                hidden = near - (along - T[0, 3] * ahead_x - T[1, 3] * ahead_y)
                if hidden > 0 and (along < 0 or abs(aside) > radius + _APRON_MARGIN):
                    continue
                u, v, depth = project(lens, T, x + max(hidden, 0.0) * ahead_x, y + max(hidden, 0.0) * ahead_y, 0.0)
                is_free = -0.5 < u < columns - 0.5 and depth < RANGE and v > sight.open_to[int(u + 0.5)]
            if is_free:
                grid.free_at[i & (SIDE - 1), j & (SIDE - 1)] = now


@lean_kernel
def _review(grid: Grid, sight: Sight, T: Floats, place: Place, radius: float, now: float, things: Floats) -> int:
    """Weakens what this frame should have found again, and lists what is still occupied."""
    count = 0
    for i in range(SIDE):
        for j in range(SIDE if _has_evidence(grid.evidence[i]) else 0):
            if grid.evidence[i, j] <= 0:
                continue
            x, y = _to_base(place, grid.x[i, j], grid.y[i, j])
            age = now - grid.marked_at[i, j]
            if age > (MEMORY if grid.sightings[i, j] >= _GLIMPSE else _GLIMPSE_MEMORY):
                grid.evidence[i, j] = 0.0
                grid.free_at[i, j] = -math.inf
            elif x * x + y * y < (radius - SQUARE) ** 2:
                grid.evidence[i, j] = 0.0
            elif age > 0:
                top = grid.top[i, j]
                grid.evidence[i, j] -= _against_thing(sight, T, x, y, top) if top else _against_line(sight, T, x, y)
                grid.evidence[i, j] = max(grid.evidence[i, j], 0.0)
            if grid.evidence[i, j] >= _SURE:
                grid.free_at[i, j] = -math.inf
                put(things[count], (x, y, np.float64(grid.top[i, j])))
                count += 1
    return count


@inlined
def _has_evidence(line: Floats) -> bool:
    count = 0
    for j in range(SIDE):
        count += line[j] > 0
    return count > 0


@inlined
def _against_thing(sight: Sight, T: Floats, x: float, y: float, top: float) -> float:
    """The evidence that this frame takes away from it."""
    view = sight.cells
    rows, columns = sight.cells.disparities.shape
    u, v, depth = project(view.lens, T, x, y, top)
    if not (0 < depth < RANGE and view.first_column - 0.5 <= u < columns - 1.5 and v < rows - 2):
        return 0.0
    column = int(u + 0.5)
    own = view.lens[0] * view.lens[4] / depth
    if sight.is_walled[column]:
        return 0.0
    first = max(int(v + 0.5), 1)
    foot = project(view.lens, T, x, y, 0.0)[1]
    farther = nearer = same = 0
    for row in range(first, min(max(int(foot), first + 1), rows - 1)):
        disparity = view.disparities[row, column]
        farther += 0 < disparity < 0.9 * own
        nearer += disparity > 1.1 * own
        same += 0.9 * own <= disparity <= 1.1 * own and row < foot - 0.25 * (foot - first)
    if depth <= NEAREST:  # it could not be matched, but it would hide what is behind it
        return _NOT_FOUND if farther >= _SEEN_THROUGH * (min(foot, rows) - first) else 0.0
    if nearer > farther + same:
        return 0.0
    return _SEEN_EMPTY if farther >= 2 and not same else _NOT_FOUND


@inlined
def _against_line(sight: Sight, T: Floats, x: float, y: float) -> float:
    rows, columns = sight.cells.disparities.shape
    u, v, depth = project(sight.cells.lens, T, x, y, 0.0)
    if not (0 < depth < RANGE and -0.5 < u < columns - 0.5):
        return 0.0
    column = int(u + 0.5)
    if v > rows - 3:
        # Below the view, a face would hide the floor beyond it, and after a drop there would be none.
        return _NOT_FOUND if sight.starts_on_floor[column] and sight.open_to[column] < rows - 6 else 0.0
    if sight.open_to[column] > rows:
        return 0.0
    beyond = floor_depth(sight.cells.lens, T, u, sight.open_to[column]) / depth
    if beyond > 1.2:
        return _SEEN_EMPTY
    return _NOT_FOUND if beyond > 1.05 else _STILL_A_LINE


@lean_kernel
def _free_steps(grid: Grid, path: Floats, place: Place, radius: float, now: float) -> int:
    """Tests the front of the outline, which sweeps all new floor."""
    samples = int(math.pi * radius / SQUARE) + 2
    turn = cmath.rect(1.0, math.pi / (samples - 1))
    for step in range(1, len(path)):
        ahead = complex(path[step, 0] - path[step - 1, 0], path[step, 1] - path[step - 1, 1])
        if not ahead:
            continue
        out = -1j * ahead * (radius / abs(ahead))  # from the robot's right side round to its left
        for _ in range(samples):
            x, y = _to_map(place, path[step, 0] + out.real, path[step, 1] + out.imag)
            out *= turn
            if _state(grid, x, y, place, now) != FREE:
                return step
    return len(path)
