"""site.db, in SQLite, so that a power cut loses at most the write in progress.

Its tables keep their released names: `pieces` are routes and places, `links` are edges, and `looks` are map keyframes.
"""

import json
import math
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from runtime.core.arrays import Ints
from runtime.core.geometry import Pose2, wrap_angle
from runtime.errors import InputError, Refused
from runtime.localisation.retrieval import KEYS
from runtime.map.keyframes import KEYFRAME_LANDMARK, MapKeyframe
from runtime.map.pose_graph import Edge, Route
from runtime.map.site_map import Catalogue
from runtime.map.topometric import TopometricPose
from runtime.mapping.learner import SPACING
from runtime.values import StereoRig
from services.storage.validation import check_version

SITE_VERSION = 1

_KEPT_EXPERIENCES = 2  # of one spot and heading, beside its first map keyframe
_SAME_SPOT = 0.6 * SPACING  # metres along a route, so that two drives' map keyframes always meet
_SAME_HEADING = 0.8  # radians within which they show the same things

# A row of `looks` with a `view` has its image and landmarks in its route's own file. `stamp` tells if that has changed.
_SCHEMA = f"""
BEGIN;
CREATE TABLE pieces (identity TEXT PRIMARY KEY, name TEXT, kind TEXT, stamp TEXT, rig TEXT, nodes BLOB, is_joined INT);
CREATE TABLE links (first TEXT, first_along REAL, second TEXT, second_along REAL, x REAL, y REAL, yaw REAL,
    deviation REAL);
CREATE TABLE looks (number INTEGER PRIMARY KEY, piece TEXT, along REAL, x REAL, y REAL, yaw REAL, deviation REAL,
    is_renewal INT, view INT, mount BLOB, keys BLOB, landmarks BLOB, jpeg BLOB);
CREATE TABLE parked (piece TEXT, along REAL, x REAL, y REAL, yaw REAL);
CREATE INDEX looks_by_spot ON looks (piece, along);
PRAGMA user_version = {SITE_VERSION};
COMMIT;
"""


class Entry(NamedTuple):
    route: Route
    stamp: str
    rig: StereoRig
    is_joined: bool  # its loop closures have been sought


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        with self._explained():
            self._db = sqlite3.connect(path, check_same_thread=False)
            self._db.execute("PRAGMA synchronous = EXTRA")
            if not (version := self._value("PRAGMA user_version")):
                self._db.executescript(_SCHEMA)
        check_version(version or SITE_VERSION, SITE_VERSION, path)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """All of it, or nothing."""
        with self._explained(), self._db:
            yield

    def entries(self) -> list[Entry]:
        return [
            Entry(
                route=Route(identity, name, kind, np.frombuffer(nodes, "<f8").reshape(-1, 3)),
                stamp=stamp,
                rig=StereoRig(*json.loads(rig)),
                is_joined=bool(is_joined),
            )
            for identity, name, kind, stamp, rig, nodes, is_joined in self._run("SELECT * FROM pieces ORDER BY rowid")
        ]

    def edges(self) -> list[Edge]:
        return [Edge._make((*row[:4], Pose2(*row[4:7]), row[7])) for row in self._run("SELECT * FROM links")]

    def catalogue(self, from_file: Callable[[str, int], MapKeyframe]) -> Catalogue:
        """`from_file` gives a taught map keyframe, by its route and view."""
        rows = self._run("SELECT number, piece, view, along, x, y, yaw, keys FROM looks")
        table = np.array([row[3:7] for row in rows], float).reshape(-1, 4)
        spots = [row[:3] for row in rows]

        def fetch(index: int) -> MapKeyframe:
            number, route, view = spots[index]
            return self._keyframe(number) if view is None else from_file(route, view)

        return Catalogue(
            routes=[row[1] for row in rows],
            along=table[:, 0],
            poses=table[:, 1:],
            keys=np.frombuffer(bytearray().join(row[7] for row in rows), "<i8").reshape(-1, KEYS, 4),
            fetch=fetch,
        )

    def parked(self) -> TopometricPose | None:
        rows = self._run("SELECT * FROM parked")
        return next((TopometricPose(route, along, Pose2(*pose)) for route, along, *pose in rows), None)

    def park(self, where: TopometricPose) -> None:
        self._run("REPLACE INTO parked (rowid, piece, along, x, y, yaw) VALUES (1,?,?,?,?,?)", *where[:2], *where.pose)

    def add_route(self, route: Route, stamp: str, rig: StereoRig) -> None:
        nodes = route.nodes.astype("<f8").tobytes()
        self._run("INSERT INTO pieces VALUES (?,?,?,?,?,?,0)", *route[:3], stamp, json.dumps(astuple(rig)), nodes)

    def relabel(self, identity: str, name: str, kind: str, stamp: str = "") -> None:
        self._run("UPDATE pieces SET name = ?, kind = ?, stamp = ? WHERE identity = ?", name, kind, stamp, identity)
        if kind == "retired":
            self._run("DELETE FROM looks WHERE piece = ?", identity)

    def set_joined(self, identity: str) -> None:
        self._run("UPDATE pieces SET is_joined = 1 WHERE identity = ?", identity)

    def add_edges(self, edges: Sequence[Edge]) -> None:
        for edge in edges:
            self._run("INSERT INTO links VALUES (?,?,?,?,?,?,?,?)", *edge[:4], *edge.T_first_second, edge.sigma)

    def add_keyframe(
        self, route: str, along: float, keyframe: MapKeyframe, keys: Ints, view: int | None = None
    ) -> None:
        mount = keyframe.T_base_camera.astype("<f8").tobytes()
        content = (keyframe.landmarks.tobytes(), keyframe.jpeg) if view is None else (b"", b"")
        row = route, along, *keyframe.pose, keyframe.sigma, view, mount, keys.tobytes(), *content
        self._run("INSERT INTO looks VALUES (NULL,?,?,?,?,?,?,0,?,?,?,?,?)", *row)

    def learn(self, where: TopometricPose, keyframe: MapKeyframe, keys: Ints) -> None:
        """The first map keyframe of a spot and heading stays for good. Of the later ones, the newest do."""
        query = "SELECT number, is_renewal, yaw FROM looks WHERE piece = ? AND along BETWEEN ? AND ? ORDER BY number"
        near = self._run(query, where.route, where.along - _SAME_SPOT, where.along + _SAME_SPOT)
        alike = [row for row in near if abs(wrap_angle(row[2] - keyframe.pose.yaw)) < _SAME_HEADING]
        self.add_keyframe(where.route, where.along, keyframe, keys)
        self._run("UPDATE looks SET is_renewal = ? WHERE number = last_insert_rowid()", bool(alike))
        for number in [number for number, is_later, _ in reversed(alike) if is_later][_KEPT_EXPERIENCES - 1 :]:
            self._run("DELETE FROM looks WHERE number = ?", number)

    def shrink_to(self, size: float) -> None:
        """By dropping the oldest experiences. SQLite uses their pages again."""
        pages = self._value("PRAGMA page_count") - self._value("PRAGMA freelist_count")
        mean = self._value("SELECT avg(length(jpeg) + length(landmarks)) FROM looks WHERE is_renewal")
        if mean and (excess := pages * self._value("PRAGMA page_size") - size) > 0:
            oldest = "SELECT number FROM looks WHERE is_renewal ORDER BY number LIMIT ?"
            self._run(f"DELETE FROM looks WHERE number IN ({oldest})", math.ceil(excess / mean))

    def _keyframe(self, number: int) -> MapKeyframe:
        query = "SELECT x, y, yaw, deviation, mount, landmarks, jpeg FROM looks WHERE number = ?"
        *pose, sigma, mount, landmarks, jpeg = self._run(query, number)[0]
        return MapKeyframe(
            pose=Pose2(*pose),
            T_base_camera=np.frombuffer(mount, "<f8").reshape(4, 4).copy(),
            jpeg=jpeg,
            landmarks=np.frombuffer(landmarks, KEYFRAME_LANDMARK),
            sigma=sigma,
        )

    def _value(self, query: str) -> Any:
        return self._run(query)[0][0]

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._explained():
            return self._db.execute(statement, values).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise Refused(f"{self.path} cannot be used ({error}): free some space, and check who owns it") from error
        except sqlite3.DatabaseError as error:
            remedy = "restore it, or move it away and name the places again"
            raise InputError(f"{self.path} is damaged ({error}): {remedy}") from error
