"""How a route was understood, in figures and in words."""

import math
from typing import Any

import numpy as np
import scipy

from runtime.core.arrays import Floats
from runtime.core.geometry import wrap_angle
from runtime.trajectory.scatter import distances_along, points_at, step_lengths
from runtime.trajectory.trajectory import Trajectory

WIDE_SWING = 0.25  # m from the drawn lines
_STANDING = 0.01  # m/s
_LEAST_DRIVE = 0.01  # m
_LEAST_SPIN = math.radians(2)
_LINE_STEP = 0.005  # m between the points that stand for the drawn lines


def summarise(route: Trajectory) -> dict[str, Any]:
    """Plain values, fit for JSON. docs/routes.md names them."""
    origin = route.origin
    steps = step_lengths(route.samples[:, 1:3])
    swing, (x, y) = largest_swing(route)
    warnings = list(origin.rows.notes) if origin else []
    if origin and origin.kind != "named route" and swing > WIDE_SWING and swing > (origin.tolerance or 0):
        warnings.append(
            f"the curve swings {swing:.2f} m from the drawn lines near ({x:.1f}, {y:.1f}): "
            "give --within 0.1 to keep it near them"
        )
    is_spinning = (steps < 1e-3 * np.abs(np.diff(route.yaw))) & (np.abs(route.v[1:]) < _STANDING)
    summary = {
        "kind": origin.kind if origin else "timed route",
        "source": origin.rows.source if origin else "",
        "points": len(origin.rows.xy) if origin else len(route.t),
        "columns": list(origin.rows.columns) if origin else [],
        "length": route.length,
        "duration": route.duration,
        "end": [float(route.x[-1]), float(route.y[-1]), wrap_angle(float(route.yaw[-1]))],
        "stops": len(stop_rows(route)),
        "turning_on_the_spot": float(np.abs(np.diff(route.yaw))[is_spinning].sum()),
        "reversing": float(steps[route.v[1:] + route.v[:-1] < -1e-3].sum()),
        "swing": swing,
        "tolerance": origin.tolerance if origin else None,
        "warnings": warnings,
    }
    return summary | {"line": _line(summary)}


def stop_rows(route: Trajectory) -> list[int]:
    """The samples at which the robot stands between two drives."""
    gears = np.sign(route.v) * (np.abs(route.v) >= _STANDING)
    starts = np.flatnonzero(np.diff(gears, prepend=9))
    ends = np.append(starts[1:], len(gears))
    driven = np.add.reduceat(np.abs(route.v) * np.diff(route.t, append=route.duration), starts)
    return [int(end) for end in ends[(gears[starts] != 0) & (driven > _LEAST_DRIVE)][:-1]]


def outline(route: Trajectory) -> list[list[float]]:
    """Enough points (x, y) to draw it."""
    samples = route.samples
    return list(np.vstack([samples[:: len(samples) // 200 + 1], samples[-1:]])[:, 1:3].round(3).tolist())


def drawn_lines(route: Trajectory) -> Floats:
    """The corners of the straight lines from the robot through the points."""
    return np.vstack([[0, 0], route.origin.rows.xy]) if route.origin else route.samples[:, 1:3]


def largest_swing(route: Trajectory) -> tuple[float, Floats]:
    """How far the curve gets from the drawn lines, and where."""
    corners = drawn_lines(route)
    curve = route.samples[::3, 1:3]
    along = distances_along(corners)
    lines = points_at(np.append(np.arange(0, along[-1], _LINE_STEP), along[-1]), along, corners)
    distances = scipy.spatial.KDTree(lines, compact_nodes=False, balanced_tree=False).query(curve)[0]
    return float(distances.max()), curve[distances.argmax()]


def _line(summary: dict[str, Any]) -> str:
    x, y, yaw = summary["end"]
    stops = summary["stops"]
    spin = summary["turning_on_the_spot"]
    reversing = summary["reversing"]
    parts = [
        f"{summary['length']:.2f} m in {summary['duration']:.0f} s",
        f"ends at ({round(x, 2) + 0:.2f}, {round(y, 2) + 0:.2f}, {round(math.degrees(yaw))} deg)",
        f"{stops or 'no'} stop{'s' * (stops != 1)}",
        *[f"turns {math.degrees(spin):.0f} deg on the spot"] * (spin > _LEAST_SPIN),
        f"{reversing:.2f} m in reverse" if reversing >= 0.005 else "no reversing",
        f"swings {summary['swing']:.2f} m",
    ]
    source = f" in {summary['source']}" * bool(summary["columns"])
    return f"{summary['kind']}{source}, {summary['points']} point{'s' * (summary['points'] != 1)}: {', '.join(parts)}"
