"""What the robot and its users ask of the site. In the service, this lives in a worker process."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from runtime.core.geometry import Pose2, wrap_angle
from runtime.core.limits import Limits
from runtime.errors import InputError, Refused
from runtime.localisation.global_localiser import weigh_evidence
from runtime.map.keyframes import MapKeyframe, compress
from runtime.map.pose_graph import Edge, Route
from runtime.map.queries import Content, Detour, Failure, Learn, Mark, Plan, Question, Search, SearchResult
from runtime.map.topometric import TopometricPose
from runtime.planning.detour import plan_detour
from runtime.planning.legs import plan_leg
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoRig, rig_difference
from services.site.names import is_same, tidied, unknown_place
from services.site.records import Records, matcher_for

MAX_PLACES = 1000

_AT_A_PLACE = 0.3  # metres
_DRAWN_STEP = 3  # nodes
_MOST_DRAWN = 6000
_TRUSTED_BLIND = 3.0


@dataclass
class Site:
    folder: Path
    limits: Limits
    radius: float
    corridor: float
    _steps: Iterator[None] | None = field(default=None, init=False)

    @cached_property
    def _records(self) -> Records:
        return Records(self.folder)

    def close(self) -> None:
        if records := vars(self).pop("_records", None):
            records.store.close()

    def catch_up(self, seconds: float = math.inf) -> bool:
        """Take in the routes that were taught, copied in or removed. Gives whether that is done; else call again."""
        end, steps, self._steps = time.monotonic() + seconds, self._steps or self._records.catch_up(), None
        for _ in steps:
            if time.monotonic() > end:
                self._steps = steps
                return False
        return True

    def answer(self, question: Question) -> tuple[Content, Trajectory | None] | None:
        if isinstance(question, Learn):
            self._learn(question)
            return None
        result: Failure | tuple[Content, Trajectory | None]
        if isinstance(question, Detour):
            forbidden = Failure("control.corridor allows no detour")
            result = plan_detour(question, self.radius, self.corridor, self.limits) if self.corridor else forbidden
        elif problem := self._camera_problem(question.rig):
            result = Failure(problem)
        elif isinstance(question, Plan):
            result = plan_leg(self._records.atlas, self._records.ways, question, self.limits)
        else:
            result = self.search(question), None
        return (result, None) if isinstance(result, Failure) else result

    def search(self, search: Search) -> SearchResult:
        records, network = self._records, self._records.network
        if not records.rig:
            return SearchResult(None, ())
        search = search._replace(memory=search.memory or records.store.parked())
        finding = weigh_evidence(records.atlas, matcher_for(records.rig), search)
        found, belief = finding.start, search.belief
        # It knew its place on a part that nothing had joined to this one. Now something does.
        if (
            found
            and belief
            and belief.dead_reckoned < _TRUSTED_BLIND
            and network.part(belief.route) not in (None, network.part(found.route))
        ):
            link = Edge(found.route, found.along, belief.route, belief.along, found.pose @ belief.pose.inverse(), 0.03)
            with records.store.writing():
                records.store.add_links([link])
            records.changed()
        return finding

    def resolve(self, names: Sequence[str]) -> list[tuple[str, str]]:
        """Each place's identity, and its name as it is stored."""
        return [(place.identity, place.name) for place in map(self._place, names)]

    def name_place(self, name: str, mark: Mark, may_replace: bool = False) -> dict[str, Any]:
        records, name = self._records, tidied(name)
        old = self._check_free(name, may_replace)
        if problem := self._camera_problem(mark.rig):
            raise Refused(problem)
        if len(self._places()) >= MAX_PLACES:
            raise Refused(f"a site may have {MAX_PLACES} places: remove some with trajservo places --remove")
        look = MapKeyframe(Pose2(), mark.T_base_camera, compress(mark.snapshot.image), mark.snapshot.landmarks)
        records.add_place(name, mark.rig, look, mark.parent_edge, old and old.identity)
        self.catch_up()
        return dict(next(place for place in self.overview()["places"] if place["name"] == name))

    def rename_place(self, name: str, new_name: str) -> None:
        place, new_name = self._place(name), tidied(new_name)
        self._check_free(new_name, may_replace=is_same(place.name, new_name))
        self._records.relabel(place.identity, new_name, "place", "")

    def remove_place(self, name: str) -> None:
        self._records.relabel(self._place(name).identity, "", "retired", "")

    def locate(self, where: TopometricPose | None) -> dict[str, Any]:
        network = self._records.network
        if where is None or (part := network.part(where.route)) is None:
            return {"is_known": False, "place": None, "route": None, "nearest": None, "pose": None}
        pose, node = network.pose_of(where), network.nearest_node(where)
        distances = {
            place.name: math.dist(pose[:2], network.points[network.node_at(place.identity, 0)])
            for place in self._places()
            if network.part(place.identity) == part
        }
        nearest = min(distances, key=distances.__getitem__, default=None)
        route = node is not None and {
            "name": network.routes[network.route_of[node]].name,
            "along": float(network.along[node]),
            "offset": math.dist(pose[:2], network.points[node]),
        }
        return {
            "is_known": True,
            "place": nearest if nearest and distances[nearest] < _AT_A_PLACE else None,
            "route": route or None,
            "nearest": nearest and {"name": nearest, "distance": distances[nearest]},
            "pose": list(pose),
        }

    def overview(self, is_drawn: bool = False) -> dict[str, Any]:
        """Routes and places with the same `part` are joined. A drawing has rows of (along, x, y, and its frame)."""
        records, network = self._records, self._records.network
        reached = np.concatenate(network.junctions[:2])[
            network.kinds[np.concatenate(network.junctions[1::-1])] == "route"
        ]
        parts = {
            part: number
            for number, part in enumerate(np.unique(network.part_of[network.kinds != "retired"]).tolist(), 1)
        }
        routes, places, frames = [], [], {}
        for piece, start, end in zip(network.routes, network.starts, network.starts[1:], strict=False):
            common = {"name": piece.name, "identity": piece.identity, "part": parts.get(int(network.part_of[start]))}
            if piece.kind == "route":
                routes.append(common | {"length": float(piece.nodes[-1, 2])})
            elif piece.kind == "place":
                x, y, yaw = network.frame(start)
                places.append(common | {"pose": [x, y, wrap_angle(yaw)], "is_joined": bool(start in reached)})
            if is_drawn:
                nodes = np.append(np.arange(start, end, max(_DRAWN_STEP, len(network.points) // _MOST_DRAWN)), end - 1)
                rows = np.column_stack([network.along[nodes], network.points[nodes], network.frames(nodes)])
                frames[piece.identity] = rows.round(4).tolist()
        warnings = [problem for _, problem in records.problems.values() if problem]
        return {"routes": routes, "places": places, "warnings": warnings} | ({"drawing": frames} if is_drawn else {})

    def _places(self) -> list[Route]:
        return [entry.route for entry in self._records.entries.values() if entry.route.kind == "place"]

    def _place(self, name: str) -> Route:
        name, places = tidied(name), self._places()
        if not (place := next((place for place in places if is_same(place.name, name)), None)):
            raise unknown_place(name, (place.name for place in places))
        return place

    def _check_free(self, name: str, may_replace: bool) -> Route | None:
        old = next((place for place in self._places() if is_same(place.name, name)), None)
        if old and not may_replace:
            raise InputError(f"the place {old.name!r} exists: choose another name, or replace it")
        return old

    def _camera_problem(self, rig: StereoRig) -> str:
        difference = self._records.rig and rig_difference(self._records.rig, rig)
        return (
            f"the site does not fit this camera, {difference}: teach a new one in another folder" if difference else ""
        )

    def _learn(self, learn: Learn) -> None:
        records = self._records
        with records.store.writing():
            for where, T_base_camera, snapshot, deviation in learn.experiences:
                if (entry := records.entries.get(where.route)) and entry.route.kind != "retired":
                    look = MapKeyframe(
                        where.pose, T_base_camera, compress(snapshot.image), snapshot.landmarks, deviation
                    )
                    records.store.learn(where, look, matcher_for(entry.rig).keys_of(look))
            if learn.parked:
                records.store.park(learn.parked)
            if learn.experiences:
                records.store.shrink_to(records.room_for_looks())
                records.changed(only_looks=True)
