"""Route files, as editors, spreadsheets and ROS tools save them."""

import csv
import re
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from runtime.errors import InputError
from runtime.trajectory.columns import Table, listed, names_a_position, read_columns, to_number
from runtime.trajectory.labels import UNIT_WORDS, words_of
from runtime.trajectory.nested import nested_table
from runtime.trajectory.rows import MAX_ROWS, RouteRows
from runtime.trajectory.unlabelled import TUM, labels_by_position

MAX_FILE_BYTES = 20_000_000
_HEADER_SEARCH_LINES = 50
_MOST_COLUMNS = 1000

# A spreadsheet's error, such as #DIV/0! or ####, is a broken row and must not vanish as a comment.
_COMMENT = re.compile(r'[ "]*#(?!(#*|N/A|[A-Z/0]+[!?])"?[,;\t])')
_YAML = re.compile(r"""\s*(---|%YAML|-(\s|$)|[\[{]|[\w/*"'.][\w/*"'. -]*:(\s|$))""")

Lines = list[tuple[int, str]]


def parse_route(text: str, source: str) -> RouteRows:
    if text.count("\n") > 2 * MAX_ROWS:
        raise InputError(f"{source} has more than {MAX_ROWS} rows: thin it out or split it")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    data = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    if not data:
        raise InputError(f"{source} is empty: write the header x,y and one row for each waypoint")
    if "field.poses0." in data[0][1]:
        return read_columns(_echoed_path(data, source))
    table = _under_header(data[:_HEADER_SEARCH_LINES], data, source)
    if not table and _YAML.match(data[0][1]) and not _separator(data[-1][1]):
        table = nested_table(text, source)
    comments = [line for line in lines[:_HEADER_SEARCH_LINES] if _COMMENT.match(line[1])]
    first_row = next((number for number, line in data[:_HEADER_SEARCH_LINES] if _separator(line)), data[0][0])
    table = table or _under_header([line for line in comments if line[0] < first_row][::-1], data, source)
    return read_columns(table or _without_header(data, comments, source))


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return re.sub(r"(?<=\S)\s+(?=[(\[])", "", line).split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except (csv.Error, StopIteration):
        return [line]


def _filled(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _separator(line: str) -> str:
    """The one that parts this line into numbers, if any does."""
    for separator in "; ,|":
        cells = _filled(_cells(line, separator))
        if 2 <= len(cells) <= _MOST_COLUMNS and None not in map(to_number, cells):
            return separator
    return ""


def _under_header(candidates: Lines, data: Lines, source: str) -> Table | None:
    for number, line in candidates:
        is_comment = bool(_COMMENT.match(line))
        line = re.sub(r"^[\w ]+:\s", "", line.lstrip("# ")) if is_comment else line
        for separator in ",;\t| ":
            labels = _cells(line, separator)
            # A title such as "x and y of the route" is no header, and nor is a line of YAML.
            is_prose = separator == " " and bool({"and", "in", "of", "are"} & set(line.lower().split()))
            if (
                is_prose
                or len(labels) > _MOST_COLUMNS
                or re.search(r":\s*[-\d{\[]", line)
                or not names_a_position(labels)
            ):
                continue
            rows = [row for row in data if row[0] > number]
            if rows and len(_cells(rows[0][1], separator)) == 1:
                separator = _separator(rows[0][1]) or separator
            first = _cells(rows[0][1], separator) if rows else []
            if is_comment and len(_filled(first)) == len(TUM) != len(_filled(labels)):
                continue  # a remark above a TUM file
            if first and {word for cell in first for word in words_of(cell)} <= UNIT_WORDS and "#" not in rows[0][1]:
                labels = [_with_unit(*pair) for pair in zip_longest(labels, first, fillvalue="")]
                rows = rows[1:]
            return _table(labels, rows, separator, source)
    return None


def _with_unit(label: str, unit: str) -> str:
    return label if set(words_of(unit)) <= set(words_of(label)) else f"{label} {unit}"


def _table(labels: list[str], rows: Lines, separator: str, source: str) -> Table:
    cells = [_cells(line, separator) for _, line in rows]
    for (number, _), row in zip(rows, cells, strict=True):
        if any(row[len(labels) :]):
            raise InputError(
                f"{source}, row {number}: {len(row)} values under {len(labels)} headings: "
                "remove the extra ones, and write decimals with a point"
            )
        # Between spaces a missing value leaves no gap, so those after it would move to the wrong columns.
        if separator == " " and len(row) < len(labels) - 1:
            raise InputError(f"{source}, row {number}: {len(row)} values under {len(labels)} headings: add the rest")
    return Table(source, labels, [number for number, _ in rows], cells)


def _without_header(data: Lines, comments: Lines, source: str) -> Table:
    number, first = data[0]
    separator = _separator(first)
    if {"lat", "latitude"} & {word for _, line in (*comments, data[0]) for word in words_of(line)}:
        raise InputError(f"{source} has no x and y: convert latitude and longitude to metres")
    labels = None
    if separator:
        cells = [_filled(_cells(line, separator)) for _, line in data]
        values = np.array([[to_number(cell) for cell in row] for row in cells if len(row) == len(cells[0])], float)
        labels = labels_by_position(values[~np.isnan(values).any(axis=1)], separator == " ")
    if not labels:
        found = f"the meaning of {len(cells[0])} columns is in doubt" if separator else f"found {first.strip()[:40]!r}"
        raise InputError(
            f"{source}, row {number}: expected the header x,y (optionally yaw or yaw_deg, and t), "
            f"or a TUM line 't x y z qx qy qz qw', but {found}: add a header"
        )
    table = _table(labels, data, separator, source)
    if labels != TUM:
        return replace(table, notes=(f"there is no header, so the columns are taken as {listed(labels)}",))
    return replace(
        table, is_recording=len(values) > 2 and bool((np.diff(values[:, 0]) == 1).all() and values[0, 0] < 2)
    )


def _echoed_path(data: Lines, source: str) -> Table:
    """`rostopic echo -p` writes a whole path on each row. The longest is taken."""
    labels = data[0][1].split(",")
    number, line = max(data[1:] or data, key=lambda row: row[1].count(","))
    own = [at for at, label in enumerate(labels) if label.startswith("field.poses0.")]
    cells = line.strip().split(",")[own[0] if own else 0 :]
    if not own or len(data) < 2 or len(cells) % len(own):
        raise InputError(f"{source}, row {number}: the path is cut short: record it again")
    poses = [cells[start : start + len(own)] for start in range(0, len(cells), len(own))]
    notes = (f"the longest of {len(data) - 1} paths is taken, on row {number}",) * (len(data) > 2)
    labels = [labels[at].replace("poses0.", "") for at in own]
    return Table(source, labels, list(range(1, len(poses) + 1)), poses, notes, "pose")
