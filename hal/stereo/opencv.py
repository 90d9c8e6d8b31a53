"""What `cv2.stereoCalibrate` gives, as people save it with OpenCV's FileStorage."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hal.datafiles import MAX_YAML_BYTES, numbers, read_yaml
from hal.stereo.rectify import RawCamera, RawStereo
from runtime.core.geometry import checked_rigid, rigid, rotation
from runtime.core.text import read_text
from runtime.errors import InputError

# Keys are compared in lower case, without punctuation.
_MATRIX = "k|m|cm|mtx|cameramatrix|intrinsics?"
_DISTORTION = "d|dist|distcoeffs?|distortion(coeffs|coefficients)?"
_SIDES = ("1|l|left", "2|r|right")
_USUAL_SIZES = [(320, 240), (640, 360), (640, 400), (640, 480), (672, 376), (752, 480), (800, 600), (848, 480)]
_USUAL_SIZES += [(848, 800), (1024, 768), (1280, 720), (1280, 800), (1280, 960), (1280, 1024), (1920, 1080)]
_HALVES = ("intrinsics", "extrinsics")  # OpenCV's own sample saves two files


def read_storage(path: Path) -> dict[str, Any]:
    if path.suffix.lower() != ".xml":
        return read_yaml(path)
    try:
        root = ElementTree.fromstring(read_text(path, MAX_YAML_BYTES).strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML ({error}): mend it") from error
    return {node.tag: (node.findtext("data") or node.text or "").split() for node in root}


def is_opencv(content: dict[str, Any]) -> bool:
    return bool(_key(content, _sided(_MATRIX, _SIDES[0])) or (_key(content, "r") and _key(content, "t")))


def read_opencv(content: dict[str, Any], path: Path, size: tuple[int, int] | None) -> RawStereo:
    for own, other in (_HALVES, _HALVES[::-1]):
        if own in path.name and (sibling := path.with_name(path.name.replace(own, other))).is_file():
            content = read_storage(sibling) | content

    def find(pattern: str, usual: str, counts: tuple[int, ...]) -> np.ndarray:
        return numbers(content, _key(content, pattern) or usual, counts, path)

    model = str(content.get(_key(content, "(distortion|camera)?model"), "")).lower()
    is_fisheye, cameras = bool(re.search("fisheye|equidistant", model)), []
    for number, side in enumerate(_SIDES, 1):
        distortion = find(_sided(_DISTORTION, side), f"D{number}", (4,) if is_fisheye else (4, 5, 8, 12, 14))
        if len(distortion) == 4 and not model and np.abs(distortion[2:]).max() > 0.005:
            raise InputError(f"{path}: D{number} could be a fisheye's: add distortion_model: equidistant, or radtan")
        cameras.append(RawCamera(find(_sided(_MATRIX, side), f"K{number}", (9,)).reshape(3, 3), distortion, is_fisheye))
    turn = find("r|rot|rotation(matrix)?", "R", (3, 9))
    R = turn.reshape(3, 3) if len(turn) == 9 else rotation(turn)
    T = checked_rigid(rigid(R, find("t|trans|translation(vector)?", "T", (3,))), f"{path}: R")

    notes: tuple[str, ...] = ()
    if _key(content, "(image|img)?size|resolution"):
        width, height = find("(image|img)?size|resolution", "", (2,))
    elif _key(content, "(image)?width"):
        width, height = (find(f"(image)?{side}", side, (1,))[0] for side in ("width", "height"))
    else:
        centre = (cameras[0].K[:2, 2] + cameras[1].K[:2, 2]) / 2
        width, height = size or min(_USUAL_SIZES, key=lambda usual: np.abs(centre / usual - 0.5).sum())
        if np.abs(centre / (width, height) - 0.5).max() > (0.15 if size else 0.05):
            cause = f"is for another resolution than {width}x{height}" if size else "does not give the image size"
            raise InputError(f"{path} {cause}: add image_width and image_height")
        notes = (f"the file gives no image size, so {width}x{height} is taken from its centre",) * (size is None)
    return RawStereo(int(width), int(height), cameras[0], cameras[1], T, "OpenCV", notes)


def _sided(names: str, side: str) -> str:
    return f"({names})({side})|({side})({names})"


def _key(content: dict[str, Any], pattern: str) -> str:
    return next((key for key in content if re.fullmatch(pattern, re.sub(r"[\W_]", "", key.lower()))), "")
