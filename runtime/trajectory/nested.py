"""Waypoints in YAML or JSON, however they are nested, as a table."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from runtime.core.text import parse_yaml
from runtime.errors import InputError
from runtime.trajectory.columns import Table, listed, names_a_position, to_number
from runtime.trajectory.labels import words_of
from runtime.trajectory.unlabelled import labels_by_position

MAX_YAML_CHARACTERS = 2_000_000
_LIST_NAMES = {"waypoints", "poses", "points", "goals", "path", "route"}
_PLACES = {"pose", "position", "pos", "point", "translation", "xy", "xyz", "coordinates", "location"}
_TURNS = {"orientation", "rotation", "quaternion", "quat"}

Point = dict[str, str]


def nested_table(text: str, source: str) -> Table:
    if len(text) > MAX_YAML_CHARACTERS:
        raise InputError(f"{source} is over the limit of {MAX_YAML_CHARACTERS / 1e6:g} MB for YAML: save it as CSV")
    documents = [document for document in parse_yaml(text, source) if document]
    # `ros2 topic echo` prints a document for each message: one pose, or a whole path.
    if len(documents) > 1 and all(map(_is_point, documents)):
        documents = [documents]
    lists = max((dict(_lists(document, "")) for document in documents), key=_size, default={})
    named = [name for name in lists if name.rpartition(".")[2].lower() in _LIST_NAMES] or list(lists)
    if not named:
        is_global = re.search(r"\blat(itude)?\b", text, re.IGNORECASE)
        remedy = "convert latitude and longitude to metres" if is_global else "write each as - [x, y, yaw]"
        raise InputError(f"{source} holds no list of waypoints: {remedy}")
    if len(named) > 1:
        raise InputError(f"{source} holds several lists of points ({listed(named)}): name the right one waypoints")

    points = _order_quaternions([_flat(item) for item in _labelled(lists[named[0]], source)])
    labels = list(dict.fromkeys(label for point in points for label in point))
    if len(labels) > 1000:
        raise InputError(f"{source}: the waypoints have different keys: write each as - [x, y, yaw]")
    others = [key for document in documents[:1] if isinstance(document, dict) and named[0] for key in document]
    others = [key for key in others if not f"{named[0]}.".startswith(f"{key}.")]
    notes = (f"not used beside {named[0]}: {listed(others)}",) * bool(others)
    cells = [[point.get(label, "") for label in labels] for point in points]
    return Table(source, labels, list(range(1, len(points) + 1)), cells, notes, "waypoint")


def _size(lists: dict[str, list[Any]]) -> int:
    return max(map(len, lists.values()), default=0)


def _is_numbers(item: Any) -> bool:
    return isinstance(item, list) and all(isinstance(cell, str) and to_number(cell) is not None for cell in item)


def _is_point(item: Any) -> bool:
    if isinstance(item, dict):
        return names_a_position(list(_flat(item)))
    return isinstance(item, list) and len(item) in (2, 3, 4, 7) and _is_numbers(item)


def _lists(node: Any, name: str) -> Iterator[tuple[str, list[Any]]]:
    """Each list or mapping of points. One broken point stays in its list, to be reported."""
    if isinstance(node, list):
        # As in "- door: [1, 2]".
        items = [next(iter(item.values())) if isinstance(item, dict) and len(item) == 1 else item for item in node]
        for candidate in (node, items):
            if any(map(_is_point, candidate[:20])):
                yield name, candidate
                return
    elif isinstance(node, dict):
        items = [item for item in node.values() if not isinstance(item, str)]
        inner = [found for key, item in node.items() for found in _lists(item, f"{name}.{key}".lstrip("."))]
        is_list = not _is_point(node) and any(map(_is_point, items[:20]))
        has_list = any(key.rpartition(".")[2].lower() in _LIST_NAMES for key, _ in inner)
        yield from [(name, items)] if is_list and not has_list else inner


def _labelled(items: list[Any], source: str) -> list[Any]:
    """Bare lists of numbers get keys."""
    labelled = []
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            values = np.array([[to_number(cell) for cell in item]]) if _is_point(item) else np.zeros((1, 0))
            labels = ["x", "y", "yaw"] if values.shape[1] == 3 else labels_by_position(values, False)
            if not labels:
                raise InputError(f"{source}, waypoint {number}: {str(item)[:40]} is not a point: write [x, y, yaw]")
            item = dict(zip(labels, item, strict=True))
        labelled.append(item)
    return labelled


def _flat(item: dict[str, Any], prefix: str = "") -> Point:
    point: Point = {}
    has_heading = any({"yaw", "theta", "heading", *_TURNS} & set(words_of(key)) for key in item)
    for key, value in item.items():
        if isinstance(value, dict):
            point |= _flat(value, f"{prefix}{key}.")
        elif isinstance(value, str):
            point[prefix + key] = "" if value in ("null", "~") else value
        elif key.lower() in _PLACES and len(value) in (2, 3, 7):
            is_planar = key.lower() == "pose" and len(value) == 3 and not has_heading
            parts = ["x", "y", "yaw" if is_planar else "z", "qx", "qy", "qz", "qw"]
            stem = "pose" if key.lower() == "pose" else "position"
            point |= {f"{prefix}{stem}.{part}": str(cell) for part, cell in zip(parts, value, strict=False)}
        elif key.lower() in _TURNS and len(value) in (2, 3, 4):
            parts = {2: ["z", "w"], 3: ["roll", "pitch", "yaw"], 4: ["[0]", "[1]", "[2]", "[3]"]}[len(value)]
            point |= {f"{prefix}{key}.{part}": str(cell) for part, cell in zip(parts, value, strict=True)}
        else:
            point[prefix + key] = "list"
    return point


def _order_quaternions(points: list[Point]) -> list[Point]:
    """A level turn is (0, 0, z, w), or (w, 0, 0, z) as Nav2's RViz panel saves it beside `pose`."""
    first, third = (
        max(
            (abs(to_number(cell) or 0) for point in points for key, cell in point.items() if key.endswith(end)),
            default=0,
        )
        for end in (".[0]", ".[2]")
    )
    order = "wxyz" if first > third + 0.1 or (third < 0.1 and "pose.x" in points[0]) else "xyzw"
    return [
        {re.sub(r"\[([0-3])\]$", lambda match: order[int(match[1])], key): cell for key, cell in point.items()}
        for point in points
    ]
