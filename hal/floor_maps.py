"""Maps as ROS map_server and Nav2 save them: a YAML file and a picture."""

from pathlib import Path, PureWindowsPath

import cv2
import numpy as np
from PIL import Image

from hal.datafiles import numbers, read_yaml
from runtime.core.geometry import Pose2
from runtime.errors import InputError
from runtime.planning.grid import FloorMap

MAX_CELLS = 25_000_000
_UNKNOWN_GREY = 205


def load_floor_map(path: Path) -> tuple[FloorMap, list[str]]:
    """Also gives warnings."""
    if path.suffix.lower() in (".pgm", ".png"):
        raise InputError(f"{path} is only the map's picture: give the YAML file beside it")
    content = {str(key).strip().lower(): value for key, value in read_yaml(path).items()}
    content = {"negate": "0", "mode": "trinary", "occupied_thresh": "0.65", "free_thresh": "0.196"} | content
    resolution, most, least = (
        numbers(content, k, (1,), path)[0] for k in ("resolution", "occupied_thresh", "free_thresh")
    )
    corner, warnings = content.get("origin"), []
    if isinstance(corner, list) and len(corner) == 3 and "nan" in str(corner[2]).lower():  # a fault of map_saver
        content["origin"] = corner[:2]
        warnings.append(f"{path}: the origin's yaw is {corner[2]}, and is taken as 0: write 0 there")
    origin = Pose2(*numbers(content, "origin", (2, 3), path).tolist())
    negate, mode = (str(content[key]).lower() for key in ("negate", "mode"))
    if not 0.001 <= resolution <= 1:
        raise InputError(f"{path}: resolution {resolution:g} is not plausible: give metres per cell, such as 0.05")
    if not 0 <= least < most <= 1:
        raise InputError(f"{path}: the thresholds must lie from 0 to 1, with free_thresh below occupied_thresh")
    if negate not in ("0", "1", "false", "true") or mode not in ("trinary", "scale", "raw"):
        raise InputError(f"{path}: negate must be 0 or 1, and mode one of trinary, scale and raw")

    grey, is_known = _read_picture(path, content.get("image"))
    is_negated = negate in ("1", "true")
    occupancy = grey / 100 if mode == "raw" else grey / 255 if is_negated else 1 - grey / 255
    is_known &= occupancy <= 1
    free = is_known & (occupancy <= least)
    if mode != "raw" and not is_negated and (free & (grey == _UNKNOWN_GREY)).any():
        free &= grey > _UNKNOWN_GREY
        warnings.append(
            f"{path}: free_thresh {least:g} would make unknown space (grey 205) free; it is kept unknown: "
            "set free_thresh to 0.196"
        )
    return FloorMap(free, is_known & (occupancy >= most), float(resolution), origin), warnings


def _read_picture(path: Path, name: object) -> tuple[np.ndarray, np.ndarray]:
    """Grey values and where they are opaque, with row 0 at the bottom."""
    if not isinstance(name, str) or not name:
        raise InputError(f"{path}: image is missing: name the map's picture")
    # A map that was copied often still names the folder where it was saved.
    places = (path.parent / name, path.parent / PureWindowsPath(name).name)
    picture = next((place for place in places if place.is_file()), places[0])
    try:
        with Image.open(picture) as image:
            if image.width * image.height > MAX_CELLS:
                raise InputError(f"{picture} has over {MAX_CELLS / 1e6:g} million cells: crop it")
            if image.mode.startswith("I"):
                grey = np.flipud(np.asarray(image) / 257).round()
                return grey, np.ones(grey.shape, bool)
            pixels = cv2.flip(np.asarray(image.convert("RGBA")), 0)
    except InputError:
        raise
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"cannot read the map's picture {picture} ({error}): correct image in {path}") from error
    return pixels[..., :3].mean(axis=2, dtype=np.float32), pixels[..., 3] == 255
