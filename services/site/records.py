"""The folder of taught routes and site.db, kept in step, and read as one atlas."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from runtime.errors import InputError
from runtime.localisation.matcher import KeyframeMatcher
from runtime.map.compact import CompactRoute
from runtime.map.keyframes import MapKeyframe
from runtime.map.pose_graph import Edge, PoseGraph, Route, nodes_of
from runtime.map.site_map import SiteMap
from runtime.map.topometric import ParentEdge
from runtime.mapping.joining import choose_links, find_overlaps
from runtime.planning.route_graph import RouteGraph
from runtime.values import StereoRig, rig_difference
from services.site.store import Entry, Store
from services.taught.files import load_looks, route_names

MAX_METRES = 5000.0
BYTES_PER_METRE = 56_000  # of routes and database together, which leaves room for one drive's looks within 60 MB a km

_SUPERSEDED = re.compile(r".*-replaced-\d+")
_ORIGIN_DEVIATION, _ORIGIN_DRIFT = 0.005, 0.005  # metres, and of the way since the robot last recognised something


@lru_cache(2)
def matcher_for(rig: StereoRig) -> KeyframeMatcher:
    return KeyframeMatcher(rig)


class Records:
    def __init__(self, folder: Path) -> None:
        self.folder, self.store = folder, Store(folder / "site.db")
        self.problems: dict[str, tuple[str, str]] = {}  # by a route's name: its file's stamp, and why it takes no part
        self._route_file = lru_cache(8)(self._read_route)

    @cached_property
    def entries(self) -> dict[str, Entry]:
        return {entry.route.identity: entry for entry in self.store.entries()}

    @cached_property
    def network(self) -> PoseGraph:
        return PoseGraph([entry.route for entry in self.entries.values()], self.store.links())

    @cached_property
    def atlas(self) -> SiteMap:
        return SiteMap(self.network, self.store.catalogue(), self._look)

    @cached_property
    def ways(self) -> RouteGraph:
        return RouteGraph(self.atlas)

    @property
    def metres(self) -> float:
        return sum(float(entry.route.nodes[-1, 2]) for entry in self.entries.values() if entry.route.kind == "route")

    @property
    def rig(self) -> StereoRig | None:
        """That of the newest route or place. Routes of any other camera take no part."""
        return next((entry.rig for entry in reversed(self.entries.values()) if entry.route.kind != "retired"), None)

    def changed(self, only_looks: bool = False) -> None:
        for name in ("atlas", "ways") if only_looks else ("entries", "network", "atlas", "ways"):
            vars(self).pop(name, None)

    def room_for_looks(self) -> float:
        """Bytes. A route of version 1 is far larger than the same in version 2, and does not count against it."""
        routes = [entry for entry in self.entries.values() if entry.route.kind == "route"]
        in_files = sum(min(int(entry.stamp.split()[0]), 25_000 * entry.route.nodes[-1, 2]) for entry in routes)
        return float(BYTES_PER_METRE * self.metres - in_files)

    def catch_up(self) -> Iterator[None]:
        """With the folder, in short steps. Each change is whole, so this may be dropped at any of them."""
        yield from self.take_in_files()
        for identity, entry in list(self.entries.items()):
            if not entry.is_joined and entry.route.kind != "retired":
                yield from self._join(identity, entry.rig)

    def take_in_files(self) -> Iterator[None]:
        stamps = {name: _stamp(self.folder / f"{name}.npz") for name in route_names(self.folder)}
        self.problems = {name: problem for name, problem in self.problems.items() if problem[0] == stamps.get(name)}
        for piece, stamp, _, _ in list(self.entries.values()):
            if piece.kind == "route" and stamps.get(piece.name) != stamp:
                name = self._file_of(piece.identity, stamp, stamps)
                self.relabel(piece.identity, name, "route" if name else "retired", stamps.get(name, ""))
        known = {(entry.route.name, entry.stamp) for entry in self.entries.values()}
        for name in sorted(stamps, key=lambda name: int(stamps[name].split()[1])):
            if (name, stamps[name]) not in known and name not in self.problems:
                try:
                    self._add_route(name, stamps[name])
                except (InputError, ValueError) as error:
                    self.problems[name] = stamps[name], f"the route {name!r} is not part of the site: {error}"
                yield

    def add_place(
        self, name: str, rig: StereoRig, look: MapKeyframe, parent_edge: ParentEdge, replaced: str | None
    ) -> None:
        with self.store.writing():
            if replaced:
                self.store.relabel(replaced, "", "retired", "")
            self._add_piece(Route(parent_edge.identity, name, "place", np.zeros((1, 3))), "", rig, parent_edge)
            self.store.add_look(parent_edge.identity, 0.0, look, matcher_for(rig).keys_of(look))
        self.changed()

    def _file_of(self, identity: str, stamp: str, stamps: dict[str, str]) -> str:
        """After a change of name, or a copy to another disk. What was learned of the route then stays with it."""
        for name in stamps:
            if stamps[name].split()[0] == stamp.split()[0] and not _SUPERSEDED.fullmatch(name):
                with suppress(InputError):
                    if self._route_file(name, stamps[name]).parent_edge.identity == identity:
                        return name
        return ""

    def relabel(self, identity: str, name: str, kind: str, stamp: str) -> None:
        with self.store.writing():
            self.store.relabel(identity, name, kind, stamp)
        self.changed()

    def _add_route(self, name: str, stamp: str) -> None:
        route, version = load_looks(self.folder / f"{name}.npz")
        identity, is_superseded = route.parent_edge.identity, bool(_SUPERSEDED.fullmatch(name))
        known = self.entries.get(identity)
        if known and (known.route.kind == "route" or is_superseded):
            self.problems[name] = stamp, ""  # a copy
            return
        piece = Route(identity, name, "retired" if is_superseded else "route", nodes_of(route.path))
        along = np.append(0, np.cumsum(np.hypot(*np.diff(route.path[:, :2], axis=0).T)))[route.view_places]
        looks = [] if is_superseded else [route.look(view) for view in range(len(along))]
        if looks and self.metres + along[-1] > MAX_METRES:
            raise InputError(f"a site may have {MAX_METRES / 1000:g} km: remove other routes")
        if looks and self.rig and (difference := rig_difference(route.rig, self.rig)):
            raise InputError(f"{difference}: teach it again, or remove the routes and places of the other camera")
        keys = [matcher_for(route.rig).keys_of(look) for look in looks]
        with self.store.writing():
            if known:
                self.store.relabel(identity, name, "route", stamp)
            else:
                self._add_piece(piece, stamp, route.rig, route.parent_edge)
            for view, look in enumerate(looks):
                self.store.add_look(identity, float(along[view]), look, keys[view], view if version > 1 else None)
        self.changed()

    def _add_piece(self, piece: Route, stamp: str, rig: StereoRig, parent_edge: ParentEdge) -> None:
        self.store.put_piece(piece, stamp, rig)
        if origin := parent_edge.origin:
            deviation = _ORIGIN_DEVIATION + _ORIGIN_DRIFT * origin.dead_reckoned
            self.store.add_links([Edge(origin.route, origin.along, piece.identity, 0.0, origin.pose, deviation)])

    def _join(self, identity: str, rig: StereoRig) -> Iterator[None]:
        others, overlaps = {key for key, entry in self.entries.items() if entry.is_joined}, []
        for found in find_overlaps(self.atlas, rig, matcher_for(rig), identity, others):
            overlaps += found
            yield
        links = choose_links(self.network, self.store.links(), overlaps)
        with self.store.writing():
            self.store.add_links(links)
            self.store.set_joined(identity)
        self.changed()

    def _look(self, number: int) -> MapKeyframe:
        look, identity, view = self.store.look(number)
        if view is None:
            return look
        route = self._route_file(self.entries[identity].route.name, self.entries[identity].stamp)
        return look._replace(jpeg=route.jpegs[view], landmarks=route.landmarks[view])

    def _read_route(self, name: str, _stamp: str) -> CompactRoute:
        return load_looks(self.folder / f"{name}.npz")[0]


def _stamp(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns}"
