"""A bidirectional RRT in visual-motor space (thesis 5.4). The database says what each joint vector would see."""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from runtime.core.arrays import Floats
from runtime.errors import Refused
from runtime.uvs.database import Database

MARGIN = 10.0  # pixels, to the image's border and to the obstacle

_ALLOWANCE = 15.0  # for what the database and the servo get wrong
_STEP = 0.03  # radians between the joint vectors of a path
_ITERATIONS = 400
_SHORTCUTS = 15


def room_in_image(target: Floats, obstacle: Floats, size: tuple[int, int]) -> float:
    """Pixels from the target's points to the border, and to the outline of an obstacle that lies in front."""
    room = float(min(target.min(), (np.subtract(size, 1) - target).min()))
    if len(obstacle):
        outline = cv2.convexHull(obstacle.astype(np.float32))
        room = min(room, *(-cv2.pointPolygonTest(outline, point, True) for point in target.tolist()))
    return room


@dataclass(frozen=True, eq=False)
class Space:
    database: Database  # its last `corners` features are the obstacle's
    corners: int
    size: tuple[int, int]
    lower: Floats
    upper: Floats

    def room(self, angles: Floats) -> float:
        pixels = self.database.foresee(angles).pixels
        target, obstacle = np.split(pixels, [len(pixels) - self.corners])
        target = target[np.isfinite(target[:, 0])]
        if 2 * len(target) < len(pixels) - self.corners:
            return -np.inf
        return room_in_image(target, obstacle[np.isfinite(obstacle[:, 0])], self.size)


def plan_view_path(space: Space, start: Floats, goal: Floats, seed: int = 0) -> Floats:
    """Joint vectors a small step apart."""
    rooms = {"start": space.room(start), "goal": space.room(goal)}
    for name, room in rooms.items():
        if room < MARGIN:
            raise Refused(
                f"at the {name} the target is hidden, unexplored or near the border: move it, or explore more"
            )
    needed = min(MARGIN + _ALLOWANCE, *rooms.values()) - 0.5
    random = np.random.default_rng(seed)

    def line(first: Floats, last: Floats) -> Floats:
        return np.linspace(first, last, int(np.linalg.norm(last - first) / _STEP) + 2)[1:]

    def extend(tree: list[tuple[Floats, int]], toward: Floats) -> bool:
        parent = int(np.linalg.norm([node for node, _ in tree] - toward, axis=1).argmin())
        for angles in line(tree[parent][0], toward):
            if space.room(angles) < needed:
                return False
            tree.append((angles, parent))
            parent = len(tree) - 1
        return True

    trees = [[(start, -1)], [(goal, -1)]]
    for turn in range(_ITERATIONS):
        growing = trees[turn % 2]
        other = trees[1 - turn % 2]
        if turn:
            extend(growing, random.choice(space.database.angles).clip(space.lower, space.upper))
        if extend(other, growing[-1][0]):
            path = _branch(trees[0])[::-1] + _branch(trees[1])[1:]
            for _ in range(_SHORTCUTS):
                first, last = sorted(random.integers(len(path), size=2).tolist())
                if last - first > 2 and all(space.room(angles) >= needed for angles in line(path[first], path[last])):
                    path[first + 1 : last + 1] = line(path[first], path[last])
            return np.vstack([line(a, b) for a, b in pairwise(path)])
    raise Refused("no way keeps the target in view: explore wider limits, or move the obstacle")


def _branch(tree: list[tuple[Floats, int]]) -> list[Floats]:
    path = []
    index = len(tree) - 1
    while index >= 0:
        angles, index = tree[index]
        path.append(angles)
    return path
