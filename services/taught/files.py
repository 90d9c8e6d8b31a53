"""A taught route as a file: NumPy's .npz, with no pickles."""

import os
import re
import shutil
from dataclasses import astuple
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.taught.route import TAUGHT_LANDMARK, TaughtRoute
from runtime.values import StereoRig
from runtime.vision.landmarks import CROP
from runtime.vision.pyramid import LEVELS
from services.storage.archives import open_archive
from services.storage.files import atomic_path

ROUTE_VERSION = 1
_LONGEST_NAME = 50
_ARRAYS = ("T_route_world", "path", "view_places", "view_poses", "view_images", "sightings", "landmarks", "pictures")


def route_path(folder: Path, name: str) -> Path:
    if not re.fullmatch(r"\w[\w .-]*", name) or len(name) > _LONGEST_NAME:
        raise InputError(f"{name[:60]!r} cannot name a route: use up to 50 letters, digits, spaces, - . and _")
    return folder / f"{name}.npz"


def route_names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("[!.]*.npz"))


def save_route(route: TaughtRoute, path: Path) -> None:
    arrays: dict[str, Any] = {name: getattr(route, name) for name in _ARRAYS}
    with atomic_path(path) as temporary:
        np.savez_compressed(temporary, version=ROUTE_VERSION, rig=astuple(route.rig), **arrays)


def spare_path(path: Path, label: str) -> Path:
    """A free name beside `path`, which is still one that a route may have."""
    stem = path.stem[: _LONGEST_NAME - len(label) - 6]
    return next(spare for n in count(1) if not (spare := path.with_name(f"{stem}-{label}-{n}.npz")).exists())


def store_route(route: TaughtRoute, path: Path) -> Path | None:
    """A route that is there already is kept, under the name that this gives. `path` is never without a whole one."""
    previous = spare_path(path, "replaced") if path.exists() else None
    if previous:
        try:
            os.link(path, previous)
        except OSError:  # FAT has no links
            with atomic_path(previous) as temporary:
                shutil.copyfile(path, temporary)
    try:
        save_route(route, path)
    except (OSError, InputError):
        if previous:
            previous.unlink()
        raise
    return previous


def load_route(path: Path) -> TaughtRoute:
    if not path.is_file():
        known = ", ".join(route_names(path.parent)) or "none"
        raise InputError(f"there is no taught route {path.stem!r} (there are: {known}): teach it with trajservo teach")
    with open_archive(path, ROUTE_VERSION, "teach the route again") as file:
        width, height, *lens = file["rig"].tolist()
        _check(route := TaughtRoute(StereoRig(int(width), int(height), *lens), *(file[name] for name in _ARRAYS)))
    return route


def _check(route: TaughtRoute) -> None:
    """The kernels do not check bounds."""
    landmarks, views = route.landmarks, len(route.view_places)
    is_sound = (
        landmarks.dtype == TAUGHT_LANDMARK
        and route.pictures.shape == (len(landmarks), LEVELS, CROP, CROP)
        and route.view_poses.shape == (views, 4, 4)
        and len(route.view_images) == views > 0
        and all(np.isfinite(landmarks[name]).all() for name in TAUGHT_LANDMARK.names or ())
        and np.isfinite(route.path[route.view_places]).all()
        and np.isin(landmarks["level"], (0, 1)).all()
        and (route.sightings < [views, len(landmarks)]).all()
    )
    if not is_sound:
        raise ValueError("its arrays do not fit together")
