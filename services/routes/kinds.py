"""Tell a route from a map and a calibration, without loading what reads them."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

from hal.recordings.route_files import is_bag
from runtime.core.text import read_text
from runtime.errors import InputError

Kind = Literal["route", "map", "stereo", "mount"]

_MOST_BYTES = 200_000  # of a map's or a calibration's file
_SIGNS: dict[Kind, str] = {
    "mount": r'"mount"\s*:',
    "stereo": r"""^[ \t"{]*(cam0|camera_?matrix\w*|T_BS|[KM][1l]|P0|fx)["']?\s*:|opencv.matrix|^ *\[LEFT_CAM""",
    "map": r"""^[ \t"{]*(image|resolution|occupied_thresh)["']?\s*:""",
}


def kind_of(path: Path) -> Kind:
    if is_bag(path):
        return "route"
    if path.is_dir() or path.suffix.lower() in (".conf", ".xml") or path.name.lower() == "calib.txt":
        return "stereo"
    if path.suffix.lower() in (".pgm", ".png"):
        return "map"
    with suppress(InputError):  # the route's reader will say what is wrong
        text = read_text(path, _MOST_BYTES) if path.suffix.lower() not in (".csv", ".tum") else ""
        return next((kind for kind, sign in _SIGNS.items() if re.search(sign, text, re.I | re.M)), "route")
    return "route"
