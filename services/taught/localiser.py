"""Finds the robot on the route in one file."""

from pathlib import Path

from runtime.core.arrays import Floats
from runtime.core.limits import Limits
from runtime.errors import InputError, Refused
from runtime.map.queries import Leg
from runtime.planning.repeat import RouteRepeater
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame, StereoRig, rig_difference
from services.taught.files import load_route


class RouteLocaliser:
    def __init__(self, path: Path) -> None:
        self.route = load_route(path)
        try:
            self._repeater = RouteRepeater(self.route)
        except ValueError as error:
            raise InputError(f"{path} is damaged ({error}): teach the route again") from error

    def join(self, rig: StereoRig, frame: StereoFrame, T_base_camera: Floats, limits: Limits) -> tuple[Trajectory, Leg]:
        """The rest of the route, in the frame of the standing robot. Raises `Refused` unless it is surely on it."""
        if difference := rig_difference(self.route.rig, rig):
            raise Refused(f"the route does not fit this camera, {difference}: teach it again")
        return self._repeater.join(frame.left, T_base_camera, limits)
