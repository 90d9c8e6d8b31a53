"""A taught route as a file: NumPy's .npz, with no pickles. Version 1 has landmarks' patches, 2 map keyframes."""

import hashlib
import os
import re
import shutil
from dataclasses import astuple
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from runtime.core.geometry import Pose2
from runtime.errors import InputError
from runtime.map.keyframes import KEYFRAME_LANDMARK, compress
from runtime.map.route import TAUGHT_LANDMARK, TaughtRoute, keyframe_landmarks, keyframe_views
from runtime.map.topometric import ParentEdge, TopometricPose
from runtime.values import StereoRig
from services.storage.archives import open_archive
from services.storage.files import atomic_path

ROUTE_VERSION = 2
_LONGEST_NAME = 50  # characters, so that a file's name fits any file system
_FIRST_VERSION = ("path", "view_places", "view_poses", "view_images", "sightings", "landmarks")
_REMEDY = "teach the route again"


def route_path(folder: Path, name: str) -> Path:
    if not re.fullmatch(r"\w[\w .-]*", name) or len(name) > _LONGEST_NAME:
        raise InputError(f"{name[:60]!r} cannot name a route: use up to 50 letters, digits, spaces, - . and _")
    return folder / f"{name}.npz"


def route_names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("[!.]*.npz"))


def save_route(route: TaughtRoute, path: Path) -> None:
    identity, origin = route.parent_edge
    with atomic_path(path) as temporary:
        np.savez_compressed(
            temporary,
            version=ROUTE_VERSION,
            rig=astuple(route.rig),
            T_route_world=route.T_route_world,
            path=route.path,
            view_places=route.view_rows,
            view_poses=route.view_poses,
            jpegs=np.frombuffer(b"".join(route.jpegs), np.uint8),
            landmarks=np.concatenate(route.landmarks),
            sizes=[(len(jpeg), len(rows)) for jpeg, rows in zip(route.jpegs, route.landmarks, strict=True)],
            identity=identity,
            origin_piece=origin.route if origin else "",
            origin=[origin.along, *origin.pose, origin.dead_reckoned] if origin else np.zeros(5),
        )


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


def rename_route(folder: Path, name: str, new_name: str) -> None:
    path = _existing(route_path(folder, name))
    new_path = route_path(folder, new_name)
    if new_path.exists():
        raise InputError(f"the route {new_name!r} exists: choose another name")
    path.rename(new_path)


def remove_route(folder: Path, name: str) -> Path:
    """It is only moved aside, to the path that this gives."""
    path = _existing(route_path(folder, name))
    (folder / "removed").mkdir(exist_ok=True)
    kept = folder / "removed" / path.name
    return path.rename(spare_path(kept, "removed") if kept.exists() else kept)


def load_route(path: Path) -> TaughtRoute:
    """A file of version 1 takes some seconds."""
    with open_archive(_existing(path), ROUTE_VERSION, _REMEDY) as file:
        return _second_version(file) if file["version"] > 1 else _first_version(file)


def _existing(path: Path) -> Path:
    if not path.is_file():
        known = ", ".join(route_names(path.parent)) or "none"
        raise InputError(f"there is no taught route {path.stem!r} (there are: {known}): teach it with trajservo teach")
    return path


def _rig(file: Any) -> StereoRig:
    width, height, *lens = file["rig"].tolist()
    return StereoRig(int(width), int(height), *lens)


def _first_version(file: Any) -> TaughtRoute:
    """It has every view, and a list of which view saw which landmark. The kernels do not check bounds."""
    rig = _rig(file)
    path, rows, poses, images, sightings, landmarks = (file[name] for name in _FIRST_VERSION)
    is_sound = (
        landmarks.dtype == TAUGHT_LANDMARK
        and poses.shape == (len(rows), 4, 4)
        and len(images) == len(rows) > 0
        and all(np.isfinite(landmarks[name]).all() for name in TAUGHT_LANDMARK.names or ())
        and np.isfinite(path[rows]).all()
        and (sightings < [len(rows), len(landmarks)]).all()
    )
    if not is_sound:
        raise ValueError("its arrays do not fit together")
    views = keyframe_views(len(rows))
    seen = [np.unique(sightings[sightings[:, 0] == view, 1]) for view in views]
    return TaughtRoute(
        rig=rig,
        T_route_world=file["T_route_world"],
        path=path,
        view_rows=rows[views],
        view_poses=poses[views],
        jpegs=[compress(image) for image in images[views]],
        landmarks=[
            keyframe_landmarks(landmarks, keys, poses[view], rig) for view, keys in zip(views, seen, strict=True)
        ],
        parent_edge=ParentEdge(hashlib.sha256(path.tobytes()).hexdigest()[:16]),
        version=1,
    )


def _second_version(file: Any) -> TaughtRoute:
    ends = np.cumsum(file["sizes"], axis=0)[:-1]
    along, x, y, yaw, dead_reckoned = file["origin"].tolist()
    origin = TopometricPose(str(file["origin_piece"]), along, Pose2(x, y, yaw), dead_reckoned)
    route = TaughtRoute(
        rig=_rig(file),
        T_route_world=file["T_route_world"],
        path=file["path"],
        view_rows=file["view_places"],
        view_poses=file["view_poses"],
        jpegs=[jpeg.tobytes() for jpeg in np.split(file["jpegs"], ends[:, 0])],
        landmarks=np.split(file["landmarks"], ends[:, 1]),
        parent_edge=ParentEdge(str(file["identity"]), origin if origin.route else None),
    )
    is_sound = (
        route.landmarks[0].dtype == KEYFRAME_LANDMARK
        and route.T_route_world.shape == (4, 4)
        and route.view_poses.shape == (len(route.jpegs), 4, 4)
        and route.path[route.view_rows].shape == (len(route.jpegs), 3)
        and all(np.isfinite(part).all() for part in (route.T_route_world, route.path, route.view_poses))
    )
    if not is_sound:
        raise ValueError("its arrays do not fit together")
    return route
