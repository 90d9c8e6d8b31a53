"""A shortest path that prefers open space, pulled smooth, for a round robot."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, moved_points
from runtime.core.limits import Limits
from runtime.errors import InputError, Refused
from runtime.map.graphs import adjacency, shortest_path
from runtime.map.paths import distances_to, metres_along
from runtime.planning.grid import FloorMap
from runtime.trajectory.trajectory import Trajectory

MARGIN = 0.1  # metres kept between the robot and everything, for errors of the map and the drive

_ALLOWANCE = 0.02  # metres more that the search keeps, for smoothing to use up
_COMFORT = 0.5  # metres more within which an obstacle adds to the cost
_CROWDING_COST = 4.0  # times the length, at the least clearance
_MOST_NODES = 500_000  # of the search, which bounds its time and memory
_SPACING = 0.15  # metres between the points of the elastic band
_BENDING = 6.0  # the band's weight on bends, against 1 on length
_SAME_HEADING = 0.05  # radians that are steered, and not turned on the spot


class Plan(NamedTuple):
    route: Trajectory  # in the frame of the start
    waypoints: list[tuple[float, ...]]  # that give this route
    path: Floats  # (n, 2) on the map
    clearance: float  # the least, from the robot's edge


def plan_route(floor: FloorMap, start: Pose2, goal: tuple[float, ...], radius: float, limits: Limits) -> Plan:
    """`goal` is (x, y) or (x, y, yaw). Raises `Refused` if there is no path."""
    needed = radius + MARGIN
    ends = np.array([start[:2], goal[:2]])
    for name, point in zip(("start", "goal"), ends, strict=True):
        _check_end(floor, name, point, needed)
    path = _shortest_path(floor, ends, needed + _ALLOWANCE)
    for stiffness in (1.0, 0.1, 0.01):
        waypoints = _waypoints(_smoothed(floor, path, needed, stiffness), start, goal)
        route = Trajectory.from_waypoints(waypoints, limits)
        driven = moved_points(start, np.column_stack([route.x, route.y]))
        if (least := float(floor.clearance_at(driven).min())) >= needed - _ALLOWANCE:
            return Plan(route, waypoints, driven, least - radius)
    raise Refused("the only way is too tight for a smooth path: choose another goal, or check the robot's radius")


def _check_end(floor: FloorMap, name: str, point: Floats, needed: float) -> None:
    column, row = np.rint(floor.cells(point[None])[0].clip(-1, 1e9)).astype(int)
    where = f"the {name} ({point[0]:g}, {point[1]:g})"
    height, width = floor.free.shape
    if not (0 <= row < height and 0 <= column < width):
        corners = floor.points(np.array([[0, 0], [0, height], [width, 0], [width, height]]) - 0.5)
        x0, y0 = corners.min(axis=0)
        x1, y1 = corners.max(axis=0)
        raise InputError(
            f"{where} is off the map: give metres, x from {x0:.1f} to {x1:.1f}, y from {y0:.1f} to {y1:.1f}"
        )
    if not floor.free[row, column]:
        problem = "is in an obstacle" if floor.occupied[row, column] else "is in unknown space"
    elif (room := floor.clearance_at(point[None])[0]) < needed:
        problem = f"has {max(room, 0):.2f} m of room, and the robot needs {needed:.2f} m"
    else:
        return
    roomy = floor.points(np.argwhere(floor.clearances > needed + _ALLOWANCE)[:, ::-1].astype(float))
    nearest = " to ({:.2f}, {:.2f}), say".format(*roomy[distances_to(roomy, point).argmin()]) if len(roomy) else ""
    raise Refused(f"{where} {problem}: move it{nearest}")


def _crowding(clearance: Floats, needed: float) -> Floats:
    return np.asarray(np.maximum(1 - (clearance - needed) / _COMFORT, 0) ** 2)


def _shortest_path(floor: FloorMap, ends: Floats, needed: float) -> Floats:
    stride = max(1, math.ceil(math.sqrt(np.count_nonzero(floor.clearances >= needed) / _MOST_NODES)))
    if stride * floor.resolution > needed:
        raise InputError("the map has too much open space to search: crop it")
    clearances = floor.clearances[::stride, ::stride]
    rows, columns = np.nonzero(clearances >= needed)
    nodes = np.full(np.add(clearances.shape, 2), -1)
    nodes[rows + 1, columns + 1] = np.arange(len(rows))
    costs = 1 + _CROWDING_COST * _crowding(clearances[rows, columns], needed)
    pairs = []
    weights = []
    for up, right in ((0, 1), (1, -1), (1, 0), (1, 1)):
        others = nodes[rows + 1 + up, columns + 1 + right]
        pairs.append(np.column_stack([np.arange(len(rows)), others])[others >= 0])
        weights.append(math.hypot(up, right) * costs[pairs[-1]].sum(axis=1))
    graph = adjacency(np.concatenate(pairs), np.concatenate(weights), len(rows))

    points = floor.points(stride * np.column_stack([columns, rows]).astype(float))
    to_start, to_goal = (distances_to(points, end) for end in ends)
    if max(to_start.min(initial=math.inf), to_goal.min(initial=math.inf)) < needed:
        back = shortest_path(graph, int(to_goal.argmin()), int(to_start.argmin()), is_directed=False)
        if back is not None:
            return np.vstack([ends[0], points[back[::-1]][1:-1], ends[1]])
    raise Refused(f"no known free way {2 * needed:.2f} m wide joins the start to the goal: choose another goal")


def _smoothed(floor: FloorMap, path: Floats, needed: float, stiffness: float) -> Floats:
    """An elastic band: short, little bent, and pushed away from obstacles."""
    along = metres_along(path)
    stations = np.linspace(0, along[-1], max(math.ceil(along[-1] / _SPACING), 2) + 1)
    band = np.column_stack([np.interp(stations, along, axis) for axis in path.T])
    nudges = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])[:, None] * floor.resolution / 20

    def energy(inner: Floats) -> tuple[float, Floats]:
        band[1:-1] = inner.reshape(-1, 2)
        steps = np.diff(band, axis=0)
        bends = np.diff(band, 2, axis=0)
        room = floor.clearance_at((band + nudges).reshape(-1, 2)).reshape(5, -1)
        push = 0.02 * _crowding(room, needed) + 30 * np.maximum(needed + 2 * _ALLOWANCE - room, 0) ** 2
        gradient = np.column_stack([push[1] - push[2], push[3] - push[4]]) * 10 / floor.resolution
        gradient[1:-1] -= 2 * bends
        gradient += 2 * _BENDING * stiffness * np.diff(np.pad(bends, ((2, 2), (0, 0))), 2, axis=0)
        return np.sum(steps**2) + _BENDING * stiffness * np.sum(bends**2) + push[0].sum(), gradient[1:-1].ravel()

    # Bounded, so that no point jumps across a thin wall.
    bounds = band[1:-1].reshape(-1, 1) + np.array([-needed, needed])
    solution = minimize(energy, band[1:-1].ravel(), jac=True, bounds=bounds, options={"maxiter": 200})
    band[1:-1] = solution.x.reshape(-1, 2)
    return band if stiffness < 1 else np.vstack([band[:-2:2], band[-1]])


def _waypoints(band: Floats, start: Pose2, goal: tuple[float, ...]) -> list[tuple[float, ...]]:
    """A round robot can always turn on the spot, so it does that at both ends."""
    points = moved_points(start.inverse(), band)
    heading = math.atan2(*points[1, ::-1]) if math.hypot(*points[-1]) > 0.002 else 0.0
    first = [(0.0, 0.0, heading)] if abs(heading) > _SAME_HEADING else []
    last = [(*points[-1].tolist(), goal[2] - start.yaw)] if len(goal) == 3 else []
    return [*first, *map(tuple, points[1:].tolist()), *last]
