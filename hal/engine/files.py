"""A building from its file, with its main floor put at z = 0."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from hal.engine.building import FLOOR_TOLERANCE, Building, Surface, area_vectors, is_level, plain
from hal.engine.meshes import read_mesh
from hal.engine.room import painted_room
from hal.engine.sdf import SdfWorld
from hal.engine.shapes import sheet
from hal.world_names import PAINTED_ROOM
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, rigid
from runtime.errors import InputError

MAX_TRIANGLES = 2_000_000

_T_UP_GLTF = rigid(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]), 0.0)  # glTF has y up
_LEAST_FLOOR = 0.1  # of the plan's area
_HIGHEST_FLOOR = 0.3  # in Gazebo; anything higher is furniture on the ground plane
_GROUND_MARGIN = 10.0
_START_ROOM = 0.25


def load_building(name: str | Path) -> Building:
    if name == PAINTED_ROOM:
        return painted_room()
    path, skipped = Path(name).expanduser(), set[str]()
    if not path.is_file():
        raise InputError(f"there is no world file {path}: give a Gazebo .world or .sdf, or a .glb or .gltf")
    if is_scan := path.suffix.lower() in (".glb", ".gltf"):
        found = (replace(surface.moved(_T_UP_GLTF), is_scan=True) for surface in read_mesh(path))
    else:
        world = SdfWorld(path)
        found, skipped = (surface for surface in world.surfaces()), world.skipped
    surfaces, count = [], 0
    for surface in found:
        surfaces.append(surface)
        if (count := count + len(surface.corners)) > MAX_TRIANGLES:
            raise InputError(f"{path} has over {MAX_TRIANGLES} triangles: simplify it")
    absent = sorted(skipped)
    note = f"{len(absent)} absent or unknown parts are left out, such as {absent[0]}" if absent else ""
    if not surfaces:
        raise InputError(f"{path} shows nothing{note and '; ' + note}: put its models in a folder 'models' beside it")
    building = Building(tuple(surfaces), (f"{path.name}: {note}",) if note else ())
    if (level := _floor_level(building.corners, math.inf if is_scan else _HIGHEST_FLOOR)) is None:
        return building.with_added([_ground(building.corners)])
    return building.moved(rigid(np.eye(3), [0, 0, -level]))


def place(building: Building, start: Pose2) -> Building:
    """The building as seen by a robot that stands at `start`."""
    if building.floor_map.clearance_at(np.array([start[:2]]))[0] < _START_ROOM:
        points = building.open_floor(2 * _START_ROOM)
        if not len(points):
            raise InputError("this world has no free floor for a robot: check that it is in metres, and upright")
        x, y = points[np.hypot(*(points - start[:2]).T).argmin()]
        raise InputError(f"the start ({start.x:g}, {start.y:g}) is not on free floor: move it to {x:.2f},{y:.2f}, say")
    return building.seen_from(start)


def _floor_level(corners: Floats, highest: float) -> float | None:
    """The height of the lowest large area that faces up."""
    areas, heights = area_vectors(corners)[:, 2], corners[..., 2].mean(axis=1)
    is_up = is_level(corners) & (areas > 0) & (heights < highest)
    order = np.argsort(heights[is_up])
    areas, heights = areas[is_up][order], heights[is_up][order]
    total = np.append(0, np.cumsum(areas))
    low, high = np.searchsorted(heights, [heights - FLOOR_TOLERANCE, heights + FLOOR_TOLERANCE])
    plan = np.ptp(corners[..., :2], axis=(0, 1)).prod()
    near = total[high] - total[low]
    if not len(near) or near.max() < _LEAST_FLOOR * plan:
        return None
    best = np.flatnonzero(near > 0.5 * near.max())[0]
    above = np.searchsorted(heights, heights[best] + 0.2)  # a floor may be laid on a slab, or on the ground
    best += np.flatnonzero(near[best:above] > 0.8 * near[best:above].max())[-1]
    return float(np.average(heights[low[best] : high[best]], weights=areas[low[best] : high[best]]))


def _ground(corners: Floats) -> Surface:
    """In place of Gazebo's own ground plane."""
    (x, y), (length, width) = corners[..., :2].min(axis=(0, 1)), np.ptp(corners[..., :2], axis=(0, 1))
    margin = _GROUND_MARGIN
    return sheet((x - margin, y - margin, 0), (length + 2 * margin, 0, 0), (0, width + 2 * margin, 0), plain(0.5))
