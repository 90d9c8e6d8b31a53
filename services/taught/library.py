"""The service's taught routes."""

from pathlib import Path

from runtime.core.arrays import Floats
from runtime.core.limits import Limits
from runtime.errors import Refused
from runtime.localisation.describers import Describer, XFeat, sift
from runtime.localisation.finder import PlaceFinder
from runtime.map.route import Fix
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame, StereoRig, rig_difference
from services.config.tables import RouteSettings
from services.taught.files import load_route, route_path


class Library:
    def __init__(self, settings: RouteSettings, T_base_camera: Floats, limits: Limits) -> None:
        self.folder, self._mount, self._limits = settings.folder, T_base_camera, limits
        self._describers: list[Describer] = [sift, XFeat(settings.model)] if settings.model else [sift]
        self._newest: tuple[tuple[Path, int], PlaceFinder] | None = None

    def finder(self, name: str) -> PlaceFinder:
        """Slow the first time, so the last one is kept."""
        path = route_path(self.folder, name).absolute()
        key = path, path.stat().st_mtime_ns if path.exists() else 0
        if not (self._newest and self._newest[0] == key):
            self._newest = key, PlaceFinder(load_route(path), *self._describers, source=str(path))
        return self._newest[1]

    def join(self, finder: PlaceFinder, rig: StereoRig, frame: StereoFrame) -> tuple[Trajectory, Fix]:
        if difference := rig_difference(finder.taught.rig, rig):
            raise Refused(f"the route does not fit this camera, {difference}: teach it again")
        return finder.join(frame, self._mount, self._limits)
