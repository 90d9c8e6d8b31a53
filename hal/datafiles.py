"""The YAML files and number tables that calibrations and recordings come in."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.text import parse_yaml, read_text
from runtime.errors import InputError

MAX_YAML_BYTES = 200_000
MAX_TABLE_BYTES = 100_000_000


def read_yaml(path: Path) -> dict[str, Any]:
    """Also reads OpenCV's dialect. Every value stays a string: use `numbers` on it."""
    content = next(filter(None, parse_yaml(read_text(path, MAX_YAML_BYTES), path)), None)
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no 'key: value' lines: check that it is the right file")
    return content


def numbers(content: Any, key: str, counts: tuple[int, ...], path: Path) -> Floats:
    """The numbers under `key`: one, a list, a nested list, or a matrix with `data`."""
    value = content.get(key) if isinstance(content, dict) else None
    try:
        found = np.array(value.get("data") if isinstance(value, dict) else value, dtype=float).ravel()
    except (TypeError, ValueError):
        found = np.array([math.nan])
    if len(found) not in counts or not np.isfinite(found).all():
        raise InputError(f"{path}: {key} must be {' or '.join(map(str, counts))} number(s): add or correct it")
    return found


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Numbered rows of cells, without comments, blank rows, or titles above the first number."""
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(read_text(path, MAX_TABLE_BYTES).split("\n"), 1):
        if ";" in line or "\t" in line:
            line = re.sub(r"(?<=\d),(?=\d)", ".", line)
        cells = line.replace('"', " ").replace(";", " ").replace(",", " ").split()
        if cells and not cells[0].startswith("#") and (rows or re.match(r"[-+.\d]|\w+:$", cells[0])):
            rows.append((number, cells))
    return rows


def row_numbers(path: Path, number: int, cells: list[str], count: int) -> list[float]:
    """The first `count` cells of a row."""
    try:
        values = [float(cell) for cell in cells[:count]]
    except ValueError:
        values = []
    if len(values) < count or not all(map(math.isfinite, values)):
        raise InputError(f"{path}, row {number}: expected {count} number(s): correct the row")
    return values


def read_table(path: Path, columns: int) -> Floats:
    return np.array([row_numbers(path, *row, columns) for row in read_rows(path)]).reshape(-1, columns)
