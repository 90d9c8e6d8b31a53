"""site.db: places, links and learned looks, in SQLite, so that a power cut loses at most the write in progress."""

import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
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

_KEPT_RENEWALS = 2  # of one spot and heading, beside its first look
_SAME_HEADING = 0.8

# A look with a `view` has its image and landmarks in its route's own file. `stamp` tells if that file has changed.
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
    is_joined: bool  # its overlaps with the others have been sought


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        with self._explained():
            self._db = sqlite3.connect(path, check_same_thread=False)
            self._db.execute("PRAGMA synchronous = EXTRA")
            if not (version := self._db.execute("PRAGMA user_version").fetchone()[0]):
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
                Route(identity, name, kind, np.frombuffer(nodes, "<f8").reshape(-1, 3)),
                stamp,
                StereoRig(*json.loads(rig)),
                bool(is_joined),
            )
            for identity, name, kind, stamp, rig, nodes, is_joined in self._rows("SELECT * FROM pieces ORDER BY rowid")
        ]

    def links(self) -> list[Edge]:
        return [
            Edge(a, at_a, b, at_b, Pose2(*pose), deviation)
            for a, at_a, b, at_b, *pose, deviation in self._rows("SELECT * FROM links")
        ]

    def catalogue(self) -> Catalogue:
        rows = self._rows("SELECT number, piece, along, x, y, yaw, keys FROM looks")
        table = np.array([row[2:6] for row in rows], float).reshape(-1, 4)
        keys = np.frombuffer(bytearray().join(row[6] for row in rows), "<i8").reshape(-1, KEYS, 4)
        return Catalogue(
            np.array([row[0] for row in rows], int), [row[1] for row in rows], table[:, 0], table[:, 1:], keys
        )

    def look(self, number: int) -> tuple[MapKeyframe, str, int | None]:
        """Also gives its piece, and its view if it must be completed from that route's file."""
        query = "SELECT piece, view, x, y, yaw, deviation, mount, landmarks, jpeg FROM looks WHERE number = ?"
        ((piece, view, x, y, yaw, deviation, mount, landmarks, jpeg),) = self._rows(query, number)
        T_base_camera, rows = (
            np.frombuffer(mount, "<f8").reshape(4, 4).copy(),
            np.frombuffer(landmarks, KEYFRAME_LANDMARK),
        )
        return MapKeyframe(Pose2(x, y, yaw), T_base_camera, jpeg, rows, deviation), piece, view

    def parked(self) -> TopometricPose | None:
        rows = self._rows("SELECT * FROM parked")
        return TopometricPose(rows[0][0], rows[0][1], Pose2(*rows[0][2:])) if rows else None

    def park(self, where: TopometricPose) -> None:
        self._db.execute(
            "REPLACE INTO parked (rowid, piece, along, x, y, yaw) VALUES (1, ?, ?, ?, ?, ?)", (*where[:2], *where.pose)
        )

    def put_piece(self, piece: Route, stamp: str, rig: StereoRig) -> None:
        row = (
            piece.identity,
            piece.name,
            piece.kind,
            stamp,
            json.dumps(astuple(rig)),
            piece.nodes.astype("<f8").tobytes(),
        )
        self._db.execute("INSERT INTO pieces VALUES (?, ?, ?, ?, ?, ?, 0)", row)

    def relabel(self, identity: str, name: str, kind: str, stamp: str) -> None:
        self._db.execute(
            "UPDATE pieces SET name = ?, kind = ?, stamp = ? WHERE identity = ?", (name, kind, stamp, identity)
        )
        if kind == "retired":
            self._db.execute("DELETE FROM looks WHERE piece = ?", (identity,))

    def set_joined(self, identity: str) -> None:
        self._db.execute("UPDATE pieces SET is_joined = 1 WHERE identity = ?", (identity,))

    def add_links(self, links: Sequence[Edge]) -> None:
        rows = [(*link[:4], *link.T_first_second, link.deviation) for link in links]
        self._db.executemany("INSERT INTO links VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def add_look(
        self, piece: str, along: float, look: MapKeyframe, keys: Ints, view: int | None = None, is_renewal: bool = False
    ) -> None:
        blobs = (look.landmarks.tobytes(), look.jpeg) if view is None else (b"", b"")
        row = piece, along, *look.pose, look.sigma, is_renewal, view, look.T_base_camera.astype("<f8").tobytes()
        self._db.execute(f"INSERT INTO looks VALUES (NULL{', ?' * 12})", (*row, keys.tobytes(), *blobs))

    def learn(self, where: TopometricPose, look: MapKeyframe, keys: Ints) -> None:
        """The first look of a spot and heading stays for good. Of the later ones, the newest do."""
        query = "SELECT number, yaw, is_renewal FROM looks WHERE piece = ? AND along BETWEEN ? AND ? ORDER BY number"
        near = self._rows(query, where.route, where.along - 0.6 * SPACING, where.along + 0.6 * SPACING)
        alike = [
            (number, is_renewal)
            for number, yaw, is_renewal in near
            if abs(wrap_angle(yaw - look.pose.yaw)) < _SAME_HEADING
        ]
        self.add_look(where.route, where.along, look, keys, is_renewal=bool(alike))
        experiences = [(number,) for number, is_renewal in alike if is_renewal]
        self._db.executemany(
            "DELETE FROM looks WHERE number = ?", experiences[: max(len(experiences) + 1 - _KEPT_RENEWALS, 0)]
        )

    def shrink_to(self, size: float) -> None:
        """By dropping the oldest renewals. SQLite uses their pages again."""
        ((pages,),), ((free,),), ((page_size,),) = (
            self._rows(f"PRAGMA {name}") for name in ("page_count", "freelist_count", "page_size")
        )
        ((mean,),) = self._rows("SELECT avg(length(jpeg) + length(landmarks)) FROM looks WHERE is_renewal")
        if mean and (excess := (pages - free) * page_size - size) > 0:
            oldest = "SELECT number FROM looks WHERE is_renewal ORDER BY number LIMIT ?"
            self._db.execute(f"DELETE FROM looks WHERE number IN ({oldest})", (math.ceil(excess / mean),))

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._explained():
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise Refused(f"{self.path} cannot be used ({error}): free some space, and check who owns it") from error
        except sqlite3.DatabaseError as error:
            remedy = "restore it, or move it away and name the places again"
            raise InputError(f"{self.path} is damaged ({error}): {remedy}") from error
