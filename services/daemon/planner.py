"""The work of the worker process: parsing long lines, planning routes, and finding places."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from runtime.core.arrays import Floats
from runtime.core.limits import Limits
from runtime.errors import InputError
from runtime.trajectory.summary import outline, summarise
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame, StereoRig
from services.daemon.messages import PLANNED, Message, Parsed, Reply, parse

if TYPE_CHECKING:
    from runtime.localisation.docking import DockGoal
    from runtime.map.queries import Leg
    from services.taught.localiser import RouteLocaliser

_ROUTE_KEYS = ("name", "waypoints", "timed", "text")


@dataclass
class Planner:
    """Vision is imported only by the jobs that need it, which keeps the process small and quick to start."""

    limits: Limits
    T_base_camera: Floats
    routes: Path
    dock_table: dict[str, Any]

    def read(self, line: bytes) -> tuple[Parsed, Trajectory | None, Reply]:
        """The route of a `follow` or `check` comes back planned and described, and its points stay here."""
        echo, message = parsed = parse(line)
        if isinstance(message, InputError):
            return parsed, None, {}
        try:
            route = self._route(message) if message.command in PLANNED else None
        except InputError as error:
            return Parsed(echo, error), None, {}
        reply: Reply = {"summary": summarise(route)} if route else {}
        if route and message.command == "check":
            reply["path"] = outline(route)
            route = None
        return Parsed(echo, message.model_copy(update=dict.fromkeys(("waypoints", "timed", "text")))), route, reply

    def index(self, name: str) -> None:
        self._localiser(name)

    def repeat(self, name: str, rig: StereoRig, frame: StereoFrame) -> tuple[Trajectory, "Leg"]:
        return self._localiser(name).join(rig, frame, self.T_base_camera, self.limits)

    def dock(self, rig: StereoRig, frame: StereoFrame) -> tuple[Trajectory, "DockGoal"]:
        from runtime.localisation.docking import Target, plan_docking

        return plan_docking(Target(**self.dock_table), rig, self.T_base_camera, frame, self.limits)

    def _localiser(self, name: str) -> "RouteLocaliser":
        from services.taught.files import route_path

        path = route_path(self.routes, name)
        return _route_localiser(path, path.stat().st_mtime_ns if path.exists() else 0)

    def _route(self, message: Message) -> Trajectory:
        if sum(getattr(message, key) is not None for key in _ROUTE_KEYS) != 1:
            raise InputError(f"{message.command} needs exactly one of {', '.join(_ROUTE_KEYS)}")
        if message.text is not None:
            return Trajectory.from_text(
                message.text, self.limits, source=message.source, relative=message.relative, within=message.within
            )
        if message.relative:
            raise InputError("relative applies only to text: give other routes in the robot's frame")
        if message.name is not None:
            return Trajectory.named(message.name, self.limits, within=message.within)
        if message.timed is not None:
            return Trajectory.from_timed(message.timed, self.limits)
        return Trajectory.from_waypoints(message.waypoints or [], self.limits, within=message.within)


@lru_cache(maxsize=1)
def _route_localiser(path: Path, _changed_at: int) -> "RouteLocaliser":
    """Slow to make, so the last one is kept."""
    from services.taught.localiser import RouteLocaliser

    return RouteLocaliser(path)
