"""Join the waypoints of one drive with a curvature-continuous curve."""

import math

import numpy as np
import scipy

from runtime.core.arrays import Floats
from runtime.trajectory.legs import Curve, Drive
from runtime.trajectory.scatter import cross

_MIN_KNOT_SPACING = 0.1  # closer points add rounding noise to the curvature, not shape
_ROUNDS = 30


def curve_through(drive: Drive, within: float | None) -> Curve:
    """With `within`, knots are added on the straight lines until the curve stays that near them."""
    keep = _spaced_knots(drive.points)
    points = np.array(drive.points)[keep]
    yaws = np.array(drive.yaws)[keep]
    shape = _joined(points, yaws, drive.gear)
    for _ in range(_ROUNDS if within else 0):
        chords = np.diff(points, axis=0)
        shares = np.linspace(0, 1, 41)[:, None]
        samples = shape(shape.x[:-1] + shares * np.diff(shape.x))
        swings = np.abs(cross(chords, samples - points[:-1])).max(axis=0) / np.hypot(*chords.T) / (0.97 * (within or 1))
        if not len(wide := np.flatnonzero(swings > 1)):
            break
        # A swing is in proportion to its piece's length, so the bend gets a piece that is short enough.
        share = np.minimum(0.9 / swings[wide], 1 / 3)[:, None]
        knots = np.stack([points[wide] + share * chords[wide], points[wide + 1] - share * chords[wide]], axis=1)
        points = np.insert(points, np.repeat(wide + 1, 2), knots.reshape(-1, 2), axis=0)
        yaws = np.insert(yaws, np.repeat(wide + 1, 2), np.nan)
        shape = _joined(points, yaws, drive.gear)
    return Curve(drive.gear, shape, shape.x[-1], min(Curve.step, (within or 1) / 20))


def _joined(points: Floats, yaws: Floats, gear: int) -> "scipy.interpolate.BPoly":
    """Quintic Bezier pieces that share position, direction and curvature at each knot.

    Directions and curvatures are local and lean toward the longer neighbour. A global spline
    would swing a long straight far out to prepare for a short bend.
    """
    chords = np.diff(points, axis=0)
    lengths = np.hypot(*chords.T)

    tangents = gear * np.column_stack([np.cos(yaws), np.sin(yaws)])
    is_open = np.flatnonzero(np.isnan(yaws))
    tangents[is_open] = chords[is_open - 1] + chords[is_open]
    tangents /= np.hypot(*tangents.T)[:, None]
    normals = tangents[:, ::-1] * [-1, 1]

    # The end curvatures of each cubic piece, averaged with the squared length as weight.
    leaving = cross(chords, tangents[:-1])
    arriving = cross(chords, tangents[1:])
    weighted = np.append(-4 * leaving - 2 * arriving, 0) + np.append(0, 2 * leaving + 4 * arriving)
    bends = normals * (weighted / (np.append(lengths**2, 0) + np.append(0, lengths**2)))[:, None]

    step = lengths[:, None] / 5
    sag = lengths[:, None] ** 2 / 20
    controls = [
        points[:-1],
        points[:-1] + step * tangents[:-1],
        points[:-1] + 2 * step * tangents[:-1] + sag * bends[:-1],
        points[1:] - 2 * step * tangents[1:] + sag * bends[1:],
        points[1:] - step * tangents[1:],
        points[1:],
    ]
    return scipy.interpolate.BPoly(np.array(controls), np.append(0, np.cumsum(lengths)))


def _spaced_knots(points: list[Floats]) -> list[int]:
    keep = [0]
    for index, point in enumerate(points[1:-1], 1):
        # Dense points are thinned; a point that ends or starts a long stretch is always meant.
        is_dense = max(math.dist(point, points[index + side]) for side in (-1, 1)) < _MIN_KNOT_SPACING
        room = min(math.dist(point, points[keep[-1]]), math.dist(point, points[-1]))
        if not is_dense or room >= _MIN_KNOT_SPACING:
            keep.append(index)
    return [*keep, len(points) - 1]
