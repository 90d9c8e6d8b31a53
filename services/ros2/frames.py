"""The newest transforms that were heard, and the way between two frames."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from runtime.core.arrays import Floats
from runtime.core.geometry import invert, rigid
from runtime.errors import InputError

_STALE = 2.0  # seconds; localisers publish at least this often
_MOST_FRAMES = 1000


class FrameError(InputError):
    """A path's frame cannot be related to the robot."""


class Link(NamedTuple):
    T: Floats  # from the second frame into the first
    age: float  # of the newest moving transform on the way; 0 if all are static


def plain(frame: str) -> str:
    return frame.strip().lstrip("/")


def matrix_of(position: Any, q: Any) -> Floats:
    turn = [q.x, q.y, q.z, q.w]
    return rigid(Rotation.from_quat(turn).as_matrix(), [position.x, position.y, position.z])


class Frames:
    """Ages count from arrival, so a sender's clock may be off."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Any, Any, float]] = {}
        self._suggested: set[str] = set()

    def hear(self, parent: str, child: str, position: Any, q: Any, arrival: float = math.inf) -> None:
        """Leave out `arrival` for a static transform."""
        is_sound = math.isfinite(position.x + position.y + position.z) and 0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2
        if is_sound and (plain(child) in self._parents or len(self._parents) < _MOST_FRAMES):
            self._parents[plain(child)] = plain(parent), position, q, arrival
            self._suggested.discard(plain(child))

    def suggest(self, parent: str, child: str, position: Any, q: Any, arrival: float) -> None:
        """A transform that counts only until `hear` brings one for that child."""
        if plain(child) not in self._parents or plain(child) in self._suggested:
            self.hear(parent, child, position, q, arrival)
            self._suggested |= {plain(child)} & self._parents.keys()

    def between(self, first: str, second: str, now: float) -> Link | None:
        above_first = {frame: rest for frame, *rest in self._climb(first)}
        for frame, T_top_second, edges in self._climb(second):
            if frame in above_first:
                T_top_first, more = above_first[frame]
                ages = {child: now - arrival for child, arrival in (*edges, *more) if arrival < math.inf}
                for child, age in ages.items():
                    if age > _STALE:
                        name = f"from {self._parents[child][0]!r} to {child!r}"
                        raise FrameError(f"the transform {name} is {age:.0f} s old: check the node that publishes it")
                return Link(invert(T_top_first) @ T_top_second, min(ages.values(), default=0.0))
        return None

    def odometry_frame(self, base_frame: str) -> str | None:
        """The nearest ancestor in which the base moves."""
        for frame, _, edges in self._climb(base_frame):
            if edges and edges[-1][1] < math.inf:
                return frame
        return None

    def is_on_robot(self, frame: str, base_frame: str) -> bool:
        """Whether the way from the base to the frame does without the base's odometry."""
        ancestors = [ancestor for ancestor, _, _ in self._climb(frame)]
        for ancestor, _, edges in self._climb(base_frame):
            if ancestor in ancestors:
                return all(arrival == math.inf for _, arrival in edges)
        return False

    def _climb(self, frame: str) -> Iterator[tuple[str, Any, Any]]:
        """Each ancestor, the transform into it, and the (child, arrival) of each step there."""
        frame, T, edges = plain(frame), np.eye(4), dict[str, float]()
        while frame not in edges:
            yield frame, T, list(edges.items())
            if frame not in self._parents:
                return
            parent, position, q, edges[frame] = self._parents[frame]
            frame, T = parent, matrix_of(position, q) @ T
