"""What the robot and its users ask of the site. In the service, this lives in a worker process."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from runtime.core.limits import Limits
from runtime.errors import InputError, Refused
from runtime.localisation.global_localiser import weigh_evidence
from runtime.map.pose_graph import Edge, Route
from runtime.map.queries import Content, Detour, Failure, Learn, Mark, Plan, Question, Search, SearchResult
from runtime.map.topometric import TopometricPose
from runtime.planning.detour import plan_detour
from runtime.planning.legs import plan_leg
from runtime.planning.reach import check_goals, cut_off_without
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoRig, rig_difference
from services.site.names import is_same, tidied, unknown_place
from services.site.overview import drawing, listing, location
from services.site.records import SiteRecords, matcher_for

MAX_PLACES = 1000  # which keeps the overview within one message

_MOST_DEAD_RECKONED = 3.0  # metres, up to which a pose on another part of the site is good enough for an edge
_SEARCH_SIGMA = 0.03  # metres, of that edge


@dataclass
class Site:
    folder: Path
    limits: Limits
    radius: float
    corridor: float
    _steps: Iterator[None] | None = field(default=None, init=False)

    @cached_property
    def _records(self) -> SiteRecords:
        return SiteRecords(self.folder)

    def close(self) -> None:
        if records := vars(self).pop("_records", None):
            records.store.close()

    def catch_up(self, seconds: float = math.inf) -> bool:
        """Take in the routes that were taught, copied in or removed. Gives whether that is done; else call again."""
        end = time.monotonic() + seconds
        steps = self._steps or self._records.catch_up()
        self._steps = None
        for _ in steps:
            if time.monotonic() > end:
                self._steps = steps
                return False
        return True

    def answer(self, question: Question) -> tuple[Content, Trajectory | None] | None:
        if isinstance(question, Learn):
            self._records.learn(question)
            return None
        result: Failure | tuple[Content, Trajectory | None]
        if isinstance(question, Detour):
            forbidden = Failure("control.corridor allows no detour")
            result = plan_detour(question, self.radius, self.corridor, self.limits) if self.corridor else forbidden
        elif problem := self._camera_problem(question.rig):
            result = Failure(problem)
        elif isinstance(question, Plan):
            result = plan_leg(self._records.route_graph, question, self.limits)
        else:
            result = self.search(question), None
        return (result, None) if isinstance(result, Failure) else result

    def search(self, search: Search) -> SearchResult:
        records = self._records
        if not records.rig:
            return SearchResult(None, ())
        search = search._replace(memory=search.memory or records.store.parked())
        result = weigh_evidence(records.map, matcher_for(records.rig), search)
        belief = search.belief if search.belief and search.belief.dead_reckoned < _MOST_DEAD_RECKONED else None
        # The robot now has a pose on each of two parts, which joins them.
        if (
            result.start
            and belief
            and records.graph.part(belief.route) not in (None, records.graph.part(result.start.route))
        ):
            with records.changing() as store:
                store.add_edges([Edge.between(result.start, belief, _SEARCH_SIGMA)])
        return result

    def resolve(self, names: Sequence[str]) -> list[tuple[str, str]]:
        """Each place's identity, and its name as it is stored."""
        return [(place.identity, place.name) for place in map(self._place, names)]

    def check_errand(self, goals: Sequence[str], is_looped: bool, start: TopometricPose | None) -> None:
        """Raises `Refused` unless these places, by their identities, can be reached in turn."""
        check_goals(self._records.route_graph, [*goals, *goals[:1]] if is_looped else goals, start)

    def cut_off_without(self, route: str) -> list[str]:
        """The names of the places that removing this route would cut off."""
        return cut_off_without(self._records.graph, route)

    def name_place(self, name: str, mark: Mark, may_replace: bool = False) -> dict[str, Any]:
        name = tidied(name)
        old = self._check_free(name, may_replace)
        if problem := self._camera_problem(mark.rig):
            raise Refused(problem)
        if len(self._places()) >= MAX_PLACES:
            raise Refused(f"a site may have {MAX_PLACES} places: remove some with trajservo places --remove")
        self._records.add_place(name, mark, replaced=old)
        self.catch_up()
        return dict(next(place for place in self.overview()["places"] if place["name"] == name))

    def rename_place(self, name: str, new_name: str) -> None:
        place = self._place(name)
        new_name = tidied(new_name)
        self._check_free(new_name, may_replace=is_same(place.name, new_name))
        with self._records.changing() as store:
            store.relabel(place.identity, new_name, "place")

    def remove_place(self, name: str) -> None:
        with self._records.changing() as store:
            store.relabel(self._place(name).identity, "", "retired")

    def locate(self, where: TopometricPose | None) -> dict[str, Any]:
        return location(self._records.graph, where)

    def overview(self, is_drawn: bool = False) -> dict[str, Any]:
        graph = self._records.graph
        warnings = [problem for _, problem in self._records.problems.values() if problem]
        return listing(graph) | {"warnings": warnings} | ({"drawing": drawing(graph)} if is_drawn else {})

    def _places(self) -> list[Route]:
        return [entry.route for entry in self._records.of_kind("place")]

    def _named(self, name: str) -> Route | None:
        return next((place for place in self._places() if is_same(place.name, name)), None)

    def _place(self, name: str) -> Route:
        if not (place := self._named(tidied(name))):
            raise unknown_place(tidied(name), (place.name for place in self._places()))
        return place

    def _check_free(self, name: str, may_replace: bool) -> Route | None:
        if (old := self._named(name)) and not may_replace:
            raise InputError(f"the place {old.name!r} exists: choose another name, or replace it")
        return old

    def _camera_problem(self, rig: StereoRig) -> str:
        if self._records.rig and (difference := rig_difference(self._records.rig, rig)):
            return f"the site does not fit this camera, {difference}: teach a new one in another folder"
        return ""
