"""The one column reader. Every kind of route file becomes a `Table`, and its labels decide what it means."""

import difflib
import math
import re
from dataclasses import dataclass, replace

import numpy as np

from runtime.core.arrays import Floats
from runtime.errors import InputError
from runtime.trajectory.labels import HEADINGS, UNITS, Meaning, meaning_of, words_of
from runtime.trajectory.rows import RouteRows
from runtime.trajectory.scatter import CLEAN, is_dense, measure_scatter, step_lengths

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_LONGEST_USUAL_STEP = 25.0  # m; a longer median step suggests a wrong unit
_MAX_TILT = math.radians(20)
_MAX_RISE = 0.3  # metres by which z may wander
_MAX_SLOPE = 0.3  # of the route's extent, if that is more
_EPOCHS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"))  # a date in seconds is about 1e9
_MOST_NAMED = 8
_QUATERNION = ("qx", "qy", "qz", "qw")


@dataclass(frozen=True)
class Table:
    source: str
    labels: list[str]
    numbers: list[int]
    cells: list[list[str]]
    notes: tuple[str, ...] = ()
    row_word: str = "row"
    is_recording: bool = False


def to_number(cell: str) -> float | None:
    plain = cell.replace("\N{MINUS SIGN}", "-")
    plain = plain if "." in plain else plain.replace(",", ".")
    return float(plain) if _NUMBER.fullmatch(plain) else None


def names_a_position(labels: list[str]) -> bool:
    return {"x", "y"} <= {meaning.role for meaning in map(meaning_of, labels) if meaning}


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(name[:40] for name in names[:_MOST_NAMED]) + more


def read_columns(table: Table) -> RouteRows:
    return _Reader(table).rows()


class _Reader:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._used = dict[int, str]()
        self._meanings = {at: meaning for at, label in enumerate(table.labels) if (meaning := meaning_of(label))}
        self._split_bare_quaternion()
        self._owner = self._choose_owner()
        self._is_ros = any(re.match(r"%time|field\.|(header\.)?stamp", label) for label in table.labels)

    def rows(self) -> RouteRows:
        table = self._table
        x, y = (self._find(axis)[0] for axis in "xy")
        units = self._meanings[x].unit, self._meanings[y].unit
        xy = np.column_stack([self._read(x), self._read(y)])
        if not all(units) and UNITS["x"].get("".join(units), 1.0) != 1.0:
            raise InputError(f"{table.source}: only one of x and y names its unit: name it for both")
        rows = RouteRows(table.source, np.array(table.numbers), xy, np.full(len(xy), np.nan), row_word=table.row_word)
        rows.check_size()
        rows = replace(rows, t=self._times())
        rows = replace(rows, yaw=self._headings(rows))
        if rows.t is None and not units[0]:
            _check_metres(rows)

        unused = [
            label or f"column {at + 1}"
            for at, label in enumerate(table.labels)
            if at not in self._used and (label or any(self._cells(at)))
        ]
        return replace(
            rows,
            columns=tuple(self._used.values()),
            notes=(*table.notes, *[f"not used: {listed(unused)}"] * bool(unused)),
            is_recording=table.is_recording or self._is_ros or _looks_logged(rows),
        )

    def _split_bare_quaternion(self) -> None:
        """As in x,y,z,x,y,z,w, and in x,y,z,w where z and w are half a quaternion."""
        roles = [self._meanings[at].role if at in self._meanings else "" for at in range(len(self._table.labels))]
        if "w" not in roles or "qw" in roles:
            return
        w = roles.index("w")
        parts = [w]
        if roles[max(w - 3, 0) : w] == list("xyz") and roles.count("x") > 1:
            parts += [w - 3, w - 2, w - 1]
        elif "qz" not in roles:
            if "z" not in roles:
                return
            parts += [len(roles) - 1 - roles[::-1].index("z")]
            halves = np.array([[to_number(cell) or 0.0 for cell in self._cells(at)] for at in parts])
            if not (np.abs(np.hypot(*halves) - 1) < 0.05).all():
                return
        self._meanings |= {at: self._meanings[at]._replace(role=f"q{roles[at]}") for at in parts}

    def _choose_owner(self) -> frozenset[str]:
        xs, ys = ({meaning.owner for meaning in self._meanings.values() if meaning.role == axis} for axis in "xy")
        owners = xs & ys
        if not owners:
            is_global = {"lat", "latitude"} & {word for label in self._table.labels for word in words_of(label)}
            remedy = "convert latitude and longitude to metres" if is_global else "name them so"
            raise InputError(f"{self._table.source} has no x and y among {listed(self._table.labels)}: {remedy}")
        if len(owners) > 1 and frozenset() not in owners:
            names = " and ".join(sorted("_".join(sorted(owner)) for owner in owners))
            raise InputError(f"{self._table.source} holds the positions of {names}: name the right ones x and y")
        return min(owners, key=len)

    def _find(self, role: str) -> list[int]:
        """The columns that could give it, the best first."""
        found = sorted(
            (meaning.owner != self._owner, meaning.rank, at)
            for at, meaning in self._meanings.items()
            if meaning.role == role
            and meaning.owner <= self._owner | ({"ros", "sim", "unix"} if role == "t" else set())
        )
        if role != "t" and len(found) > 1 and found[0][:2] == found[1][:2]:
            raise InputError(f"{self._table.source}: two columns give {role}: remove one")
        return [at for *_, at in found]

    def _cells(self, at: int) -> list[str]:
        return [row[at] if at < len(row) else "" for row in self._table.cells]

    def _read(self, at: int, may_be_blank: bool = False, meaning: Meaning | None = None) -> Floats:
        table = self._table
        role, unit, *_ = meaning or self._meanings[at]
        units = UNITS.get(role, {})
        if units and unit and unit not in units:
            known = ", ".join(name for name in units if len(name) <= 3)
            raise InputError(f"{table.source}: unknown unit in {table.labels[at]!r}: use one of {known}")
        cells = self._cells(at)
        values = np.array([to_number(cell) for cell in cells], float)
        for index in np.flatnonzero(np.isnan(values)):
            if (cell := cells[index]) or not may_be_blank:
                found = f"{cell[:30]!r} is not a number" if cell else "the value is missing"
                where = f"{table.source}, {table.row_word} {table.numbers[index]}, column {role}"
                raise InputError(f"{where}: {found}: write one such as 1.25")
        self._used[at] = f"{role} = {table.labels[at]}" + (f" in {unit or next(iter(units))}" if units else "")
        return np.asarray(values * units.get(unit, 1.0))

    def _times(self) -> Floats | None:
        clocks = self._find("t")
        fractions = [at for at in clocks if self._meanings[at].unit in ("nsec", "nsecs", "nanosec")]
        clocks = [at for at in clocks if at not in fractions] or fractions
        if len(clocks) > 1 and self._meanings[clocks[0]] == self._meanings[clocks[1]]:
            raise InputError(f"{self._table.source}: two columns give t: remove one")
        # Many programs write one stamp, or 0, on every pose.
        for at in sorted(clocks, key=lambda at: not self._is_ros and self._meanings[at].rank == 0):
            meaning = self._meanings[at]
            first = abs(to_number(self._cells(at)[0]) or 0)
            parts = fractions[:1] if meaning.unit.startswith("sec") else []
            if self._is_ros and all(len(set(self._cells(part))) == 1 for part in (at, *parts)):
                continue
            unit = "ns" if self._table.labels[at].startswith(("%time", "field.")) else ""
            unit = meaning.unit or unit or next((name for least, name in _EPOCHS if first > least), "")
            return np.asarray(self._read(at, meaning=meaning._replace(unit=unit)) + sum(map(self._read, parts)))
        return None

    def _headings(self, rows: RouteRows) -> Floats:
        angles = [
            at
            for at in self._find("yaw")
            if self._meanings[at].rank < HEADINGS.index("th")
            or any(to_number(cell) is not None for cell in self._cells(at))  # not "north", say
        ]
        turns = {role: found[0] for role in _QUATERNION if (found := self._find(role))}
        if {"qz", "qw"} <= turns.keys():
            return self._quaternion_headings(rows, turns)
        if not angles and "qz" in turns and self._meanings[turns["qz"]].rank:  # rot_z, with no w, is an angle
            angles = [turns["qz"]]
            self._meanings[angles[0]] = self._meanings[angles[0]]._replace(role="yaw")
        if not angles:
            self._check_spelling()
            return rows.yaw
        yaw = self._read(angles[0], may_be_blank=rows.t is None)
        if rows.t is None and not self._meanings[angles[0]].unit and (large := np.abs(yaw) > math.tau + 0.01).any():
            index = int(large.argmax())
            raise rows.error(index, f"yaw {yaw[index]:g} looks like degrees: name the column yaw_deg, or yaw_rad")
        return yaw

    def _quaternion_headings(self, rows: RouteRows, turns: dict[str, int]) -> Floats:
        parts = np.array(
            [self._read(turns[q], rows.t is None) if q in turns else 0 * rows.xy[:, 0] for q in _QUATERNION]
        )
        norms = np.linalg.norm(np.nan_to_num(parts), axis=0)
        if (is_broken := (np.abs(norms - 1) > 0.05) & (norms > 0)).any():
            raise rows.error(int(is_broken.argmax()), "qx qy qz qw is not a unit quaternion: correct it")
        x, y, z, w = np.nan_to_num(parts) / np.where(norms > 0, norms, np.nan)  # all zeros: nobody set it
        leaves_floor = 1 - 2 * (x**2 + y**2) < math.cos(_MAX_TILT)
        for at in self._find("z")[:1]:
            unit = self._meanings[at].unit or self._meanings[self._find("x")[0]].unit
            heights = self._read(at, True, Meaning("z", unit))
            self._used[at] += ", only to check that the route is level"
            extent = math.hypot(*np.ptp(rows.xy, axis=0))
            leaves_floor |= np.abs(heights - heights[0]) > max(_MAX_RISE, _MAX_SLOPE * extent)
        if leaves_floor.any():
            raise rows.error(
                int(leaves_floor.argmax()),
                "the pose leaves the floor: give poses of the base (x forward, z up), not of the camera",
            )
        return np.asarray(np.arctan2(2 * (w * z + x * y), 1 - 2 * (y**2 + z**2)))

    def _check_spelling(self) -> None:
        for label in self._table.labels:
            word = "".join(words_of(label)[:1])
            close = difflib.get_close_matches(word, ["yaw", "theta", "heading"], cutoff=0.8)
            if close and word not in close:
                raise InputError(
                    f"{self._table.source}: column {label!r} resembles {close[0]!r}: name it yaw or yaw_deg"
                )


def _looks_logged(rows: RouteRows) -> bool:
    return rows.t is not None and is_dense(rows.xy) and bool(rows.t[0] > 1e9 or measure_scatter(rows.xy).noise > CLEAN)


def _check_metres(rows: RouteRows) -> None:
    steps = step_lengths(rows.xy) if len(rows.xy) > 1 else np.hypot(*rows.xy.T)
    if len(steps) and (step := float(np.median(steps))) > _LONGEST_USUAL_STEP:
        advice = "if they are centimetres or millimetres write 'x (cm)' or 'x (mm)', and the same for y; else 'x (m)'"
        raise rows.error(0, f"the points are {step:.0f} apart, which does not look like metres: {advice}")
