"""Route files, CSV and TUM, as editors and spreadsheets save them."""

import csv
import difflib
import math
import re
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from runtime.errors import InputError
from runtime.trajectory.rows import MAX_ROWS, RouteRows

MAX_FILE_BYTES = 20_000_000
_HEADER_SEARCH_LINES = 50
_LONGEST_USUAL_STEP = 25.0
_MAX_TUM_TILT = math.radians(20)
_MAX_TUM_RISE = 0.3

_LENGTHS = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001}
_ANGLES = dict.fromkeys(["rad", "radians"], 1.0) | dict.fromkeys(["deg", "degrees", "°"], math.pi / 180)
_TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNITS = {"x": _LENGTHS, "y": _LENGTHS, "yaw": _ANGLES, "t": _TIMES}
_NAMES = {"x": "x", "y": "y", "yaw": "yaw", "theta": "yaw", "heading": "yaw"}
_NAMES |= dict.fromkeys(["t", "time", "timestamp"], "t")
_RATE_WORDS = {"rate", "dot", "vel", "velocity", "speed", "acc", "accel"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")

# A spreadsheet's error, such as #DIV/0! or ####, is a broken row and must not vanish as a comment.
_COMMENT = re.compile(r'[ "]*#(?!(#*|N/A|[A-Z/0]+[!?])"?[,;\t])')

Lines = list[tuple[int, str]]


class _Column(NamedTuple):
    position: int
    scale: float
    has_unit: bool


def parse_route(text: str, source: str) -> RouteRows:
    if text.count("\n") > 2 * MAX_ROWS:
        raise InputError(f"{source} has more than {MAX_ROWS} rows: thin it out or split it")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    data = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    if not data:
        raise InputError(f"{source} is empty: write the header x,y and one row for each waypoint")
    if _is_tum_line(data[0][1]):
        return _parse_tum(data, source)
    for number, line in lines[:_HEADER_SEARCH_LINES]:
        for separator in ",;\t| ":
            labels = _cells(line.lstrip("# "), separator)
            if _is_header(labels):
                rows = [row for row in data if row[0] > number]
                if {"qx", "qy", "qz", "qw"} & {label.lower() for label in labels}:
                    return _parse_tum(rows, source)
                if rows and _is_units_row(units := _cells(rows[0][1], separator)):
                    labels, rows = (
                        [f"{a} {b.strip('-')}" for a, b in zip_longest(labels, units, fillvalue="")],
                        rows[1:],
                    )
                columns = _columns(labels, f"{source}, row {number}")
                return _parse_table(rows, separator, columns, len(labels), source)
    raise InputError(
        f"{source}, row {data[0][0]}: expected the header x,y (optionally yaw or yaw_deg, and t), "
        "or a TUM line 't x y z qx qy qz qw'"
    )


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except (csv.Error, StopIteration):
        return [line]


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W_]+|[°,;\t|]", label.lower()) or [""]


def _is_header(labels: list[str]) -> bool:
    names = {words[0] for words in map(_words, labels) if not set(words) & set(",;\t|")}
    # A title such as "x and y of the route" is no header.
    is_prose = bool(names & {"and", "in", "of", "are"})
    return not is_prose and (names >= {"x", "y"} or "qw" in names)


def _is_units_row(cells: list[str]) -> bool:
    words = {word for cell in cells for word in _words(cell)} - {""}
    return bool(words) and words <= {*_LENGTHS, *_ANGLES, *_TIMES}


def _columns(labels: list[str], where: str) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for position, label in enumerate(labels):
        word, *rest = _words(label)
        if word not in _NAMES:
            if close := difflib.get_close_matches(word, ["yaw", "yawdeg", "theta", "heading"], cutoff=0.8):
                raise InputError(f"{where}: column {label!r} resembles {close[0]!r}: name it yaw or yaw_deg")
            continue
        name, unit = _NAMES[word], " ".join(rest)
        if _RATE_WORDS & set(rest):
            continue
        if unit and unit not in _UNITS[name]:
            raise InputError(f"{where}: unknown unit in {label!r}: use one of {', '.join(_UNITS[name])}")
        if name in columns:
            raise InputError(f"{where}: two columns give {name}: remove one")
        columns[name] = _Column(position, _UNITS[name].get(unit, 1.0), bool(unit))
    if not {"x", "y"} <= columns.keys():
        raise InputError(f"{where}: the header needs a column x and a column y")
    if columns["x"].scale != columns["y"].scale and columns["x"].has_unit != columns["y"].has_unit:
        raise InputError(f"{where}: only one of x and y names its unit: name it for both")
    return columns


def _number(cell: str, where: str, decimal_comma: bool) -> float:
    plain = cell.replace("\N{MINUS SIGN}", "-")
    if decimal_comma and "." not in plain:
        plain = plain.replace(",", ".")
    if not _NUMBER.fullmatch(plain):
        found = f"{cell[:30]!r} is not a number" if cell else "the value is missing"
        raise InputError(f"{where}: {found}: write one such as 1.25")
    return float(plain)


def _parse_table(lines: Lines, separator: str, columns: dict[str, _Column], width: int, source: str) -> RouteRows:
    values = {name: np.full(len(lines), np.nan) for name in ("x", "y", "yaw", "t")}
    for index, (number, line) in enumerate(lines):
        cells = _cells(line, separator)
        if any(cells[width:]):
            raise InputError(
                f"{source}, row {number}: {len(cells)} values under {width} headings: "
                "remove the extra ones, and write decimals with a point"
            )
        for name, column in columns.items():
            cell = cells[column.position] if column.position < len(cells) else ""
            if cell or name != "yaw" or "t" in columns:
                where = f"{source}, row {number}, column {name}"
                values[name][index] = _number(cell, where, decimal_comma=True) * column.scale
    rows = RouteRows(
        source,
        np.array([number for number, _ in lines]),
        np.column_stack([values["x"], values["y"]]),
        values["yaw"],
        values["t"] if "t" in columns else None,
    )
    if rows.t is None and not columns["x"].has_unit:
        _check_metres(rows)
    if "yaw" in columns and not columns["yaw"].has_unit and rows.t is None:
        large = np.abs(rows.yaw) > math.tau + 0.01
        if large.any():
            index = int(large.argmax())
            raise rows.error(index, f"yaw {rows.yaw[index]:g} looks like degrees: name the column yaw_deg, or yaw_rad")
    return rows


def _check_metres(rows: RouteRows) -> None:
    steps = np.hypot(*np.diff(rows.xy, axis=0).T) if len(rows.xy) > 1 else np.hypot(*rows.xy.T)
    if len(steps) and (step := float(np.median(steps))) > _LONGEST_USUAL_STEP:
        advice = "if they are centimetres or millimetres write 'x (cm)' or 'x (mm)', and the same for y; else 'x (m)'"
        raise rows.error(0, f"the points are {step:.0f} apart, which does not look like metres: {advice}")


def _tum_cells(line: str) -> list[str]:
    cells = line.replace(";", " ").split()
    return cells if len(cells) == 8 and not cells[0].endswith(",") else line.replace(",", " ").split()


def _is_tum_line(line: str) -> bool:
    cells = _tum_cells(line)
    return len(cells) == 8 and all(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells)


def _parse_tum(lines: Lines, source: str) -> RouteRows:
    table = np.zeros((len(lines), 8))
    for index, (number, line) in enumerate(lines):
        cells, where = _tum_cells(line), f"{source}, row {number}"
        if len(cells) != 8:
            raise InputError(f"{where}: {len(cells)} values, but a TUM line is 't x y z qx qy qz qw'")
        table[index] = [_number(cell, where, decimal_comma=True) for cell in cells]
    rows = RouteRows(source, np.array([n for n, _ in lines]), table[:, 1:3], table[:, 7], table[:, 0])
    rows.check_size()
    not_unit = ~(np.abs(np.linalg.norm(table[:, 4:], axis=1) - 1) < 0.05)
    if not_unit.any():
        raise rows.error(int(not_unit.argmax()), "qx qy qz qw is not a unit quaternion: correct it")
    rotations = Rotation.from_quat(table[:, 4:]).as_matrix()
    leaves_floor = rotations[:, 2, 2] < math.cos(_MAX_TUM_TILT)
    leaves_floor |= np.abs(table[:, 3] - table[0, 3]) > _MAX_TUM_RISE
    if leaves_floor.any():
        raise rows.error(
            int(leaves_floor.argmax()),
            "the pose leaves the floor: give poses of the base (x forward, z up), not of the camera",
        )
    return RouteRows(source, rows.numbers, rows.xy, np.arctan2(rotations[:, 1, 0], rotations[:, 0, 0]), rows.t)
