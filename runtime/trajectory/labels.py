"""What a column's heading means."""

import math
import re
from typing import NamedTuple

_LENGTHS = dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0) | {"cm": 0.01, "mm": 0.001}
_ANGLES = dict.fromkeys(["rad", "rads", "radian", "radians"], 1.0)
_ANGLES |= dict.fromkeys(["deg", "degs", "degree", "degrees", "°"], math.pi / 180)
_TIMES = dict.fromkeys(["s", "sec", "secs", "seconds"], 1.0) | {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
_TIMES |= dict.fromkeys(["ns", "nsec", "nsecs", "nanosec"], 1e-9)
UNITS = {"x": _LENGTHS, "y": _LENGTHS, "z": _LENGTHS, "yaw": _ANGLES, "t": _TIMES}
UNIT_WORDS = {*_LENGTHS, *_ANGLES, *_TIMES}
_OTHER_UNITS = {"km", "dm", "ft", "feet", "in", "inch", "inches", "px", "pixel", "pixels", "cell", "cells"}
_OTHER_UNITS |= {"grad", "gon", "mrad", "rev", "min", "minutes", "h", "hours"}

# Where a table has several, the earlier name wins.
HEADINGS = ["yaw", "heading", "psi", "theta", "th", "orientation", "angle", "rotation", "rot", "phi", "hdg"]
_CLOCKS = ["stamp", "t", "time", "timestamp", "elapsed", "ts"]
_TURNS = {"q", "quat", "quaternion", "orientation", "orient", "ori", "o", "rotation", "rot", "r"}
_FILLERS = {"field", "header", "pose", "position", "pos", "p", "point", "translation", "trans", "transform", "coord"}
_FILLERS |= {"coordinate", "coordinates", "location", "loc", "wp", "waypoint", "euler", "rpy", "from", "start", "rs"}
# Whose pose it is, or in which frame. A table may hold several.
_OWNERS = {"map", "odom", "world", "global", "local", "robot", "base", "link", "vehicle", "car", "current", "gt"}
_OWNERS |= {"true", "ref", "target", "goal", "est", "actual", "desired", "amcl", "slam", "utm", "ros", "sim", "unix"}


class Meaning(NamedTuple):
    role: str  # x, y, z, w, yaw, t, qx, qy, qz or qw
    unit: str = ""
    owner: frozenset[str] = frozenset()
    rank: int = 0


def words_of(label: str) -> list[str]:
    return re.findall(r"[^\W_]+|°", label.lower())


def meaning_of(label: str) -> Meaning | None:
    """None for anything that holds a word of its own, such as `time_wait` or `x_vel`. The unit may be unknown."""
    if re.search(r"[,;\t|/]", label):
        return None
    name, *bracketed = re.split(r"[(\[]", label, maxsplit=1)
    words = words_of(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[XYZW]\b)", " ", name).replace("_RS_R_", "_"))
    is_pixels = len(words) > 1 and words[-1] == "px"  # alone, it is the position's x
    words = words if is_pixels else [part for word in words for part in _unglued(word)]
    unit = " ".join(words_of("".join(bracketed)))
    if unit in _OWNERS:
        words = [*words, unit]
        unit = ""
    if not unit and len(words) > 1 and words[-1] in UNIT_WORDS | _OTHER_UNITS:
        *words, unit = words
    if len(words) == 1 and words[0] in _TIMES and words[0] not in ("s", "ms", "us") and not unit:
        unit = words[0]
        words = ["ts"]
    owner = frozenset(words) & _OWNERS
    found = _role([word for word in words if word not in _FILLERS | _OWNERS], bool({"euler", "rpy"} & set(words)))
    return found and Meaning(found[0], unit, owner, found[1])


def _unglued(word: str) -> tuple[str, ...]:
    if word in ("q0", "q1", "q2", "q3"):
        return "q", "wxyz"[int(word[1])]
    if match := re.fullmatch(r"(?:t|p|pos)([xyz])|([xyz])pos", word):
        return (match[1] or match[2],)
    match = re.fullmatch(r"(q|o|r|rot|quat)([xyzw])|(yaw|theta|heading)(deg|rad)", word)
    return tuple(filter(None, match.groups())) if match else (word,)


def _role(words: list[str], is_euler: bool) -> tuple[str, int] | None:
    axes = [word for word in words if word in ("x", "y", "z", "w")]
    rest = set(words) - set("xyzw")
    if len(axes) == 1 and is_euler:
        return ("yaw", 0) if axes == ["z"] and not rest else None
    if len(axes) == 1 and rest <= _TURNS:
        return ("q" * bool(rest) + axes[0], int(bool(rest & {"r", "rot", "rotation"})))
    for role, names in (("yaw", HEADINGS), ("t", _CLOCKS)):
        if words and set(words) <= set(names):
            return role, min(map(names.index, words))
    return None
