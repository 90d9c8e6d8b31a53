"""A path round what blocks a route, within a corridor.

The floor behind an obstacle cannot be seen from before it, so the plan may cross unseen floor. Control drives
onto none of it until it has seen it to be free, and a hold there leads to a new plan.
"""

import cv2
import numpy as np

from runtime.core.arrays import Bools, Floats
from runtime.core.geometry import Pose2, moved_points
from runtime.core.limits import Limits
from runtime.costmap.local_map import OCCUPIED, SQUARE, UNSEEN
from runtime.errors import InputError, Refused
from runtime.map.paths import metres_along
from runtime.map.queries import Bypass, Detour, Failure
from runtime.planning.grid import FloorMap
from runtime.planning.planner import MARGIN, plan_route
from runtime.trajectory.trajectory import Trajectory

_HIDDEN_DEPTH = 0.2  # metres of unseen floor next to an obstacle that are taken to be more of it
_BLOCKS_WITHIN = 1.6  # metres of route in which something counts as the obstacle
_PAST = 0.6  # metres after it, to rejoin
_FARTHEST = 2.8  # metres from the robot at which it may rejoin; the costmap reaches 3.2 m
_RAMP = 0.7  # seconds of the route that are driven from rest


def plan_detour(detour: Detour, radius: float, corridor: float, limits: Limits) -> tuple[Bypass, Trajectory] | Failure:
    samples = detour.samples
    needed = radius + MARGIN
    path = moved_points(detour.pose.inverse(), samples[:, 1:3])
    metres = metres_along(path)
    count = int(np.argmax(np.append((metres > 2 * _FARTHEST) | (np.hypot(*path.T) > _FARTHEST), True)))
    floor = _floor(detour, path[:count], needed, corridor)
    room = floor.clearance_at(path[:count])
    beyond = metres[:count][(room < radius + 0.03) & (metres[:count] < _BLOCKS_WITHIN)].max(initial=0.0) + _PAST
    is_fit = (room > needed + 0.03) & (metres[:count] >= min(beyond, metres[-1]))
    if not is_fit.any():
        return Failure("the route does not come clear again nearby")
    rest = samples[int(is_fit.argmax()) :]
    goal = detour.pose.inverse() @ Pose2(*rest[0, 1:4].tolist())
    try:
        around = plan_route(floor, Pose2(), goal, radius, limits).route.samples.copy()
    except (Refused, InputError):
        return Failure(f"there is no room within {corridor:g} m of the route")
    around[:, 1:3] = moved_points(detour.pose, around[:, 1:3])
    around[:, 3] += detour.pose.yaw
    return Bypass(float(around[-1, 0])), Trajectory(np.vstack([around, _from_rest(rest, around[-1])[1:]]), limits)


def _floor(detour: Detour, path: Floats, needed: float, corridor: float) -> FloorMap:
    occupied = detour.floor == OCCUPIED
    hidden = _within(occupied, _HIDDEN_DEPTH) & (detour.floor == UNSEEN)
    cells = FloorMap(occupied, occupied, SQUARE, detour.floor_origin).cells(np.vstack([(0, 0), path]))
    columns, rows = np.rint(cells).astype(int).clip(0, len(occupied) - 1).T
    on_path, under_robot = np.zeros((2, *occupied.shape), bool)
    on_path[rows[1:], columns[1:]] = under_robot[rows[0], columns[0]] = True
    # Wherever it stands, it may leave from. The obstacle check still guards it as it leaves.
    free = _within(on_path, corridor + needed) & ~occupied & ~hidden | _within(under_robot, needed + 2 * SQUARE)
    return FloorMap(free, occupied, SQUARE, detour.floor_origin)


def _within(marked: Bools, metres: float) -> Bools:
    return np.asarray(cv2.distanceTransform((~marked).astype(np.uint8), cv2.DIST_L2, 5) * SQUARE <= metres)


def _from_rest(samples: Floats, before: Floats) -> Floats:
    """The same path, at a pace that rises evenly from nothing, after the sample `before`."""
    samples = samples.copy()
    t = samples[:, 0] - samples[0, 0]
    samples[:, 0] = before[0] + np.where(t < _RAMP, 2 * np.sqrt(_RAMP * t), t + _RAMP)
    samples[:, 3] += 2 * np.pi * np.rint((before[3] - samples[0, 3]) / (2 * np.pi))
    samples[:, 4:] *= np.sqrt(t / _RAMP).clip(0, 1)[:, None]
    return samples
