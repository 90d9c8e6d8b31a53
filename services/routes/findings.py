"""What `check` says of each kind of file."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hal.floor_maps import load_floor_map
from hal.stereo.files import load_stereo
from hal.stereo.rectify import Rectifier, view_angle
from runtime.errors import InputError
from runtime.trajectory.summary import summarise
from runtime.trajectory.trajectory import Trajectory
from services.routes import pictures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Findings(NamedTuple):
    figures: dict[str, Any]  # for JSON, with `kind` and `warnings`
    rows: dict[str, str]  # for people
    draw: Callable[["Figure"], None]


def route_findings(route: Trajectory) -> Findings:
    found = summarise(route)
    x, y, yaw = (round(value, 3) + 0 for value in found["end"])
    manner = {
        "timed route": "followed as given",
        "dense path": f"fitted within {found['tolerance'] or 0:.2f} m",
    }.get(found["kind"], "joined by a smooth curve")
    rows = {
        "from": found["source"] if found["columns"] else "",
        "read as": f"{found['kind']}, {found['points']} point(s), {manner}",
        "columns": "; ".join(found["columns"]),
        "length": f"{found['length']:.2f} m",
        "time": f"{found['duration']:.1f} s",
        "ends at": f"({x:.2f}, {y:.2f}), heading {round(math.degrees(yaw))} deg",
        "stops": f"{found['stops']} on the way",
        "turning on the spot": f"{math.degrees(found['turning_on_the_spot']):.0f} deg",
        "reversing": f"{found['reversing']:.2f} m",
        "largest swing": f"{found['swing']:.2f} m from the drawn lines",
    }
    return Findings(found, rows, partial(pictures.draw_route, route, found["line"]))


def map_findings(path: Path) -> Findings:
    floor, warnings = load_floor_map(path)
    (height, width), cell, (x, y, yaw) = floor.free.shape, floor.resolution, floor.origin
    free, occupied = float(floor.free.mean()), float(floor.occupied.mean())
    if not free:
        warnings.append(f"{path} has no free cell: check negate and free_thresh")
    figures = {"kind": "map", "width": width, "height": height, "resolution": cell, "origin": [x, y, yaw]}
    rows = {
        "read as": f"map, {width} x {height} cells of {cell:g} m",
        "size": f"{width * cell:.1f} x {height * cell:.1f} m",
        "origin": f"({x:g}, {y:g}), yaw {math.degrees(yaw):g} deg",
        "cells": f"{free:.0%} free, {occupied:.0%} occupied, {abs(1 - free - occupied):.0%} unknown",
    }
    figures |= {"free": free, "occupied": occupied, "warnings": warnings}
    return Findings(figures, rows, partial(pictures.draw_map, floor, rows["cells"]))


def stereo_findings(path: Path, size: tuple[int, int] | None) -> Findings:
    raw = load_stereo(path, size)
    try:
        rectifier = Rectifier(raw)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    rig, lens = rectifier.rig, "fisheye" if raw.left.is_fisheye else "pinhole"
    across, up = np.degrees([view_angle(rig.width, rig.fx), view_angle(rig.height, rig.fy)]).tolist()
    figures = {"kind": "stereo calibration", "form": raw.form, "lens": lens}
    figures |= {name: getattr(rig, name) for name in ("width", "height", "fx", "fy", "cx", "cy", "baseline")}
    rows = {
        "read as": f"stereo calibration, {raw.form}, {rig.width}x{rig.height}",
        "lens": f"{lens}, fx {raw.left.K[0, 0]:.1f} px",
        "baseline": f"{rig.baseline:.3f} m",
        "rectified": f"fx {rig.fx:.1f} px, centre ({rig.cx:.1f}, {rig.cy:.1f})",
        "view": f"{across:.0f} x {up:.0f} deg",
    }
    more = {"view_deg": [across, up], "warnings": list(raw.notes)}
    return Findings(figures | more, rows, partial(pictures.draw_stereo, rectifier, rows["view"]))


def mount_findings(path: Path) -> Findings:
    from services.config.robot import load_calibration

    found = load_calibration(path)
    mount = found.mount
    rows = {
        "read as": f"mount calibration, for a {found.rig.width}x{found.rig.height} camera",
        "left camera at": f"x {mount.x:.3f}, y {mount.y:.3f}, z {mount.z:.3f} m",
        "turned by": f"roll {mount.roll_deg:.1f}, pitch {mount.pitch_deg:.1f}, yaw {mount.yaw_deg:.1f} deg",
        "wheels": f"radii {found.left_radius:.4f} and {found.right_radius:.4f} m, {found.track_width:.3f} m apart",
    }
    figures = found.model_dump(mode="json") | {"kind": "mount calibration", "warnings": []}
    return Findings(figures, rows, partial(pictures.draw_mount, mount.matrix(), found.track_width))
