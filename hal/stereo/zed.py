"""A Stereolabs ZED's factory file, such as SN12345.conf."""

import configparser
from pathlib import Path

import numpy as np

from hal.datafiles import MAX_YAML_BYTES, numbers
from hal.stereo.rectify import RawCamera, RawStereo
from runtime.core.geometry import rigid, rotation
from runtime.core.text import read_text
from runtime.errors import InputError

_SIZES = {"vga": (672, 376), "svga": (960, 600), "hd": (1280, 720), "fhd": (1920, 1080)}
_SIZES |= {"fhd1200": (1920, 1200), "2k": (2208, 1242)}


def read_zed(path: Path, size: tuple[int, int] | None) -> RawStereo:
    """The file holds several resolutions. Without a `size`, the smallest is taken."""
    parser = configparser.ConfigParser(interpolation=None, strict=False, inline_comment_prefixes=("#", ";"))
    try:
        parser.read_string("\n".join(map(str.strip, read_text(path, MAX_YAML_BYTES).split("\n"))))
    except configparser.Error as error:
        raise InputError(f"{path} is not a ZED's calibration ({error.message[:80]}): download it again") from error
    # ZED's tools write decimal commas in some locales.
    sections = {
        name.lower(): {k: v.strip("\"'").replace(",", ".") for k, v in parser[name].items()}
        for name in parser.sections()
    }
    held = {mode: _SIZES[mode] for mode in _SIZES if {f"left_cam_{mode}", f"right_cam_{mode}"} <= sections.keys()}
    if not held or "stereo" not in sections:
        raise InputError(f"{path} lacks [STEREO] or a pair such as [LEFT_CAM_VGA]: give the ZED's whole file")
    choices = ", ".join("{}x{}".format(*each) for each in held.values())
    if not (mode := next((mode for mode in held if size in (None, held[mode])), None)):
        raise InputError(f"{path} is for another resolution: set the size of one image to one of {choices}")

    def values(section: str, needed: str, optional: str = "") -> list[float]:
        content = dict.fromkeys(optional.split(), "0") | sections[section]
        return [numbers(content, key, (1,), path)[0] for key in f"{needed} {optional}".split()]

    cameras = []
    for side in ("left", "right"):
        fx, fy, cx, cy, *distortion = values(f"{side}_cam_{mode}", "fx fy cx cy k1 k2", "p1 p2 k3")
        cameras.append(RawCamera(np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), np.array(distortion)))
    baseline, ty, tz, own_ty, own_tz = values("stereo", "baseline", f"ty tz ty_{mode} tz_{mode}")
    R = rotation(values("stereo", "", f"rx_{mode} cv_{mode} rz_{mode}"))
    T_right_left = rigid(R, np.array([baseline, own_ty or ty, own_tz or tz]) / -1000)
    notes = (f"the smallest of {choices} is taken",) * (size is None and len(held) > 1)
    return RawStereo(*held[mode], cameras[0], cameras[1], T_right_left, "ZED", notes)
