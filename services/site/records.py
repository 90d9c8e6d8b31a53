"""The folder of taught routes and site.db, kept in step, and read as one map."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from runtime.core.geometry import Pose2
from runtime.errors import InputError
from runtime.localisation.matcher import KeyframeMatcher
from runtime.map.keyframes import MapKeyframe, compress
from runtime.map.paths import nodes_of
from runtime.map.pose_graph import Edge, PoseGraph, Route
from runtime.map.queries import Learn, Mark
from runtime.map.route import TaughtRoute
from runtime.map.site_map import SiteMap
from runtime.map.topometric import ParentEdge, TopometricPose
from runtime.mapping.joining import choose_edges, find_closures
from runtime.planning.route_graph import RouteGraph
from runtime.values import StereoRig, rig_difference
from services.site.store import Entry, Store
from services.taught.files import load_route, route_names

MAX_METRES = 5000.0  # of all routes together; retrieval takes time in proportion
BYTES_PER_METRE = 56_000  # of routes and database together, which leaves room for one more drive within 60 MB a km

_FILE_BYTES_PER_METRE = 25_000  # the most that a route's file counts for, since one of version 1 is far larger
_SUPERSEDED = re.compile(r".*-replaced-\d+")
_PARENT_SIGMA = 0.005  # metres, of a parent edge
_PARENT_DRIFT = 0.005  # metres more for each metre of dead reckoning before it

matcher_for = lru_cache(2)(KeyframeMatcher)


class SiteRecords:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.store = Store(folder / "site.db")
        self.problems: dict[str, tuple[str, str]] = {}  # by a route's name: its file's stamp, and why it takes no part
        self._route_file = lru_cache(8)(self._read_route)

    @cached_property
    def entries(self) -> dict[str, Entry]:
        return {entry.route.identity: entry for entry in self.store.entries()}

    @cached_property
    def graph(self) -> PoseGraph:
        return PoseGraph([entry.route for entry in self.entries.values()], self.store.edges())

    @cached_property
    def map(self) -> SiteMap:
        return SiteMap(self.graph, self.store.catalogue(self._taught_keyframe))

    @cached_property
    def route_graph(self) -> RouteGraph:
        return RouteGraph(self.map)

    @property
    def metres(self) -> float:
        return sum(float(entry.route.nodes[-1, 2]) for entry in self.of_kind("route"))

    @property
    def rig(self) -> StereoRig | None:
        """That of the newest route or place. Routes of any other camera take no part."""
        return next((entry.rig for entry in reversed(self.of_kind("route", "place"))), None)

    def of_kind(self, *kinds: str) -> list[Entry]:
        return [entry for entry in self.entries.values() if entry.route.kind in kinds]

    @contextmanager
    def changing(self, stale: tuple[str, ...] = ("entries", "graph", "map", "route_graph")) -> Iterator[Store]:
        """One transaction, after which the `stale` properties are read again."""
        with self.store.writing():
            yield self.store
        for name in stale:
            vars(self).pop(name, None)

    def catch_up(self) -> Iterator[None]:
        """With the folder, in short steps. Each change is whole, so this may be dropped at any of them."""
        yield from self.take_in_files()
        for entry in self.of_kind("route", "place"):
            if not entry.is_joined:
                yield from self._join(entry.route.identity, entry.rig)

    def take_in_files(self) -> Iterator[None]:
        stamps = {name: _stamp(self.folder / f"{name}.npz") for name in route_names(self.folder)}
        self.problems = {name: problem for name, problem in self.problems.items() if problem[0] == stamps.get(name)}
        for entry in self.of_kind("route"):
            if stamps.get(entry.route.name) != entry.stamp:
                name = self._file_of(entry, stamps)
                with self.changing() as store:
                    store.relabel(entry.route.identity, name, "route" if name else "retired", stamps.get(name, ""))
        known = {(entry.route.name, entry.stamp) for entry in self.entries.values()}
        for name in sorted(stamps, key=lambda name: int(stamps[name].split()[1])):
            if (name, stamps[name]) not in known and name not in self.problems:
                try:
                    self._add_file(name, stamps[name])
                except (InputError, ValueError) as error:
                    self.problems[name] = stamps[name], f"the route {name!r} is not part of the site: {error}"
                yield

    def add_place(self, name: str, mark: Mark, replaced: Route | None) -> None:
        identity = mark.parent_edge.identity
        keyframe = MapKeyframe(Pose2(), mark.T_base_camera, compress(mark.snapshot.image), mark.snapshot.landmarks)
        with self.changing() as store:
            if replaced:
                store.relabel(replaced.identity, "", "retired")
            self._add_route(Route(identity, name, "place", np.zeros((1, 3))), "", mark.rig, mark.parent_edge)
            store.add_keyframe(identity, 0.0, keyframe, matcher_for(mark.rig).keys_of(keyframe))

    def learn(self, learn: Learn) -> None:
        with self.changing(stale=("map", "route_graph") if learn.experiences else ()) as store:
            for where, mount, snapshot, sigma in learn.experiences:
                if (entry := self.entries.get(where.route)) and entry.route.kind != "retired":
                    keyframe = MapKeyframe(where.pose, mount, compress(snapshot.image), snapshot.landmarks, sigma)
                    store.learn(where, keyframe, matcher_for(entry.rig).keys_of(keyframe))
            if learn.parked:
                store.park(learn.parked)
            if learn.experiences:
                store.shrink_to(BYTES_PER_METRE * self.metres - sum(map(_counted_bytes, self.of_kind("route"))))

    def _file_of(self, entry: Entry, stamps: dict[str, str]) -> str:
        """After a change of name, or a copy to another disk. What was learned of the route then stays with it."""
        for name, stamp in stamps.items():
            if stamp.split()[0] == entry.stamp.split()[0] and not _SUPERSEDED.fullmatch(name):
                with suppress(InputError):
                    if self._route_file(name, stamp).parent_edge.identity == entry.route.identity:
                        return name
        return ""

    def _add_file(self, name: str, stamp: str) -> None:
        taught = self._read_route(name, stamp)
        identity = taught.parent_edge.identity
        is_superseded = bool(_SUPERSEDED.fullmatch(name))
        known = self.entries.get(identity)
        if known and (known.route.kind == "route" or is_superseded):
            self.problems[name] = stamp, ""  # a copy
            return
        keyframes = [] if is_superseded else taught.keyframes
        if keyframes and self.metres + taught.length > MAX_METRES:
            raise InputError(f"a site may have {MAX_METRES / 1000:g} km: remove other routes")
        if keyframes and self.rig and (difference := rig_difference(taught.rig, self.rig)):
            raise InputError(f"{difference}: teach it again, or remove the routes and places of the other camera")
        keys = [matcher_for(taught.rig).keys_of(keyframe) for keyframe in keyframes]
        with self.changing() as store:
            if known:
                store.relabel(identity, name, "route", stamp)
            else:
                route = Route(identity, name, "retired" if is_superseded else "route", nodes_of(taught.path))
                self._add_route(route, stamp, taught.rig, taught.parent_edge)
            for view, keyframe in enumerate(keyframes):
                along = float(taught.along[taught.view_rows[view]])
                store.add_keyframe(identity, along, keyframe, keys[view], view=view if taught.version > 1 else None)

    def _add_route(self, route: Route, stamp: str, rig: StereoRig, parent_edge: ParentEdge) -> None:
        self.store.add_route(route, stamp, rig)
        if origin := parent_edge.origin:
            sigma = _PARENT_SIGMA + _PARENT_DRIFT * origin.dead_reckoned
            self.store.add_edges([Edge.between(origin, TopometricPose(route.identity, 0.0, Pose2()), sigma)])

    def _join(self, identity: str, rig: StereoRig) -> Iterator[None]:
        others = {key for key, entry in self.entries.items() if entry.is_joined}
        closures = []
        for found in find_closures(self.map, matcher_for(rig), identity, others):
            closures += found
            yield
        with self.changing() as store:
            store.add_edges(choose_edges(self.graph, closures))
            store.set_joined(identity)

    def _taught_keyframe(self, identity: str, view: int) -> MapKeyframe:
        return self._route_file(self.entries[identity].route.name, self.entries[identity].stamp).keyframes[view]

    def _read_route(self, name: str, _stamp: str) -> TaughtRoute:
        return load_route(self.folder / f"{name}.npz")


def _stamp(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def _counted_bytes(entry: Entry) -> float:
    return min(float(entry.stamp.split()[0]), _FILE_BYTES_PER_METRE * float(entry.route.nodes[-1, 2]))
