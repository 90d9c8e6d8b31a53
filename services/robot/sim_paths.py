"""Where a built-in world must have no furniture."""

from contextlib import closing
from pathlib import Path

import numpy as np

from runtime.core.arrays import Floats
from runtime.trajectory.named import NAMED_ROUTES
from runtime.trajectory.trajectory import Trajectory
from services.robot.worker import Worker

_ROOM_TO_CALIBRATE = [(0.0, 0.0), (0.7, 0.7), (-0.7, 0.7), (-0.7, -0.7), (0.7, -0.7), (0.0, 0.0)]


def free_paths(route_file: Path | None) -> Floats:
    """(n, 2) round the start, and along that route or else every named one.

    Another process shapes them, since SciPy's curves would add 30 MB to the loop's for good.
    """
    with closing(Worker(route_file)) as worker:
        return worker.submit(_there_and_back).result()


def _there_and_back(route_file: Path | None) -> Floats:
    paths = [np.array(_ROOM_TO_CALIBRATE)]
    for route in [Trajectory.load(route_file)] if route_file else map(Trajectory.named, NAMED_ROUTES):
        path = np.column_stack([route.x, route.y])
        paths += [path, path[::-1]]
    return np.concatenate(paths)
