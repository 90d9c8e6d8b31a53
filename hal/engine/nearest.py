"""The nearest points of a triangle soup, to a ball and to an upright cylinder.

MuJoCo collides only convex shapes, and a building's hull is solid. So each part of the robot is given the planes that
touch the building at these points, anew on every step. That is exact for any mesh, however hollow or open.
"""

import math

import numpy as np

from runtime.core.arrays import Floats, inlined, kernel, lean_kernel

Point = tuple[float, float, float]

_OTHER_WAY = 0.9998  # the cosine from which a second contact is the same as the first, about a degree


@inlined
def _minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def _dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _between(a: Point, b: Point, share: float) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@inlined
def _nearer_on_segment(best: Point, a: Point, b: Point) -> Point:
    """Of `best` and the segment's points, the one nearest to the origin."""
    along = _minus(b, a)
    point = _between(a, b, min(max(-_dot(a, along) / max(_dot(along, along), 1e-18), 0.0), 1.0))
    return point if _dot(point, point) < _dot(best, best) else best


@lean_kernel
def _on_triangle(a: Point, b: Point, c: Point) -> Point:
    """Its point nearest to the origin."""
    normal = _cross(_minus(b, a), _minus(c, a))
    if min(_dot(_cross(a, b), normal), _dot(_cross(b, c), normal), _dot(_cross(c, a), normal)) > 0:
        return _between((0.0, 0.0, 0.0), normal, _dot(a, normal) / _dot(normal, normal))
    return _nearer_on_segment(_nearer_on_segment(_nearer_on_segment(a, a, b), b, c), c, a)


@inlined
def _corner(corners: Floats, index: int, corner: int, T_base_world: Floats) -> Point:
    p, T = corners[index, corner], T_base_world
    return (
        T[0, 0] * p[0] + T[0, 1] * p[1] + T[0, 2] * p[2] + T[0, 3],
        T[1, 0] * p[0] + T[1, 1] * p[1] + T[1, 2] * p[2] + T[1, 3],
        T[2, 0] * p[0] + T[2, 1] * p[1] + T[2, 2] * p[2] + T[2, 3],
    )


@kernel
def offsets_to_ball(corners: Floats, centre: Floats, reach: float) -> Floats:
    """(n, 3), from the centre to each triangle that may be within `reach`."""
    offsets, count, x, y, z = np.empty((len(corners), 3)), 0, centre[0], centre[1], centre[2]
    for t in corners:
        a, b = (t[0, 0] - x, t[0, 1] - y, t[0, 2] - z), (t[1, 0] - x, t[1, 1] - y, t[1, 2] - z)
        c = (t[2, 0] - x, t[2, 1] - y, t[2, 2] - z)
        is_apart = False
        for axis in range(3):
            is_apart |= min(a[axis], b[axis], c[axis]) > reach or max(a[axis], b[axis], c[axis]) < -reach
        if not is_apart:
            offsets[count] = _on_triangle(a, b, c)
            count += 1
    return offsets[:count]


@kernel
def offsets_to_axis(corners: Floats, T_base_world: Floats, bottom: float, top: float) -> Floats:
    """(n, 3) in the base's frame, level, from its z axis to the part of each triangle between these heights."""
    offsets, count, outline = np.empty((len(corners), 3)), 0, np.empty((9, 3))
    for index in range(len(corners)):
        size = 0
        for corner in range(3):
            a, b = (
                _corner(corners, index, corner, T_base_world),
                _corner(corners, index, (corner + 1) % 3, T_base_world),
            )
            if bottom <= a[2] <= top:
                outline[size], size = a, size + 1
            for level in (bottom, top) if a[2] < b[2] else (top, bottom):
                if (a[2] - level) * (b[2] - level) < 0:
                    outline[size], size = _between(a, b, (level - a[2]) / (b[2] - a[2])), size + 1
        best = (math.inf, 0.0, 0.0)
        for corner in range(size):
            start, end = outline[corner], outline[(corner + 1) % size]
            best = _nearer_on_segment(best, (start[0], start[1], 0.0), (end[0], end[1], 0.0))
        if size:
            offsets[count] = best
            count += 1
    return offsets[:count]


@kernel
def touching_planes(offsets: Floats, centre: Floats, places: Floats, turns: Floats) -> float:
    """Put two planes, as positions and quaternions, at the nearest offsets that differ. Gives the least distance.

    A point that lies in or behind the first plane is already kept off by it.
    """
    first, least = (0.0, 0.0, 0.0), math.inf
    for plane in range(2):
        best, distance = (0.0, 0.0, -1e3), 1e3
        for row in offsets:
            offset = (row[0], row[1], row[2])
            length = math.sqrt(_dot(offset, offset))
            if 0 < length < distance and (plane == 0 or _dot(offset, first) < _OTHER_WAY * least * least):
                best, distance = offset, length
        places[plane] = (centre[0] + best[0], centre[1] + best[1], centre[2] + best[2])
        # The shortest turn from z to the normal, which points back at the centre.
        w, x, y = max(1 - best[2] / distance, 0.0), best[1] / distance, -best[0] / distance
        size = math.sqrt(w * w + x * x + y * y)
        turns[plane] = (w / size, x / size, y / size, 0.0) if size > 1e-9 else (0.0, 1.0, 0.0, 0.0)
        if plane == 0:
            first, least = best, distance
    return least
