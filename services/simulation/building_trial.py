"""One route, driven once in a building. Importing this needs the engine."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from hal.engine.building import Building
from hal.engine.files import load_building, place
from hal.engine.robot import EngineRobot
from hal.engine.room import wood
from hal.engine.shapes import RAMP_LENGTH, ramp, sill
from runtime.core.geometry import Pose2
from runtime.errors import InputError
from runtime.loop import Tick
from runtime.trajectory.trajectory import Trajectory
from services.simulation.peer import Peer
from services.simulation.scenario import Scenario
from services.simulation.trial import Trial, drive

_STANDING_TIME = 0.5  # before the route is sent, so that the service may refuse it as it would a client's


def furnished(route: Trajectory, scenario: Scenario, building: Building | None = None) -> Building:
    """The scenario's world as seen from its start, with its sills and ramps laid on the route."""
    if scenario.obstacle_width or scenario.parcel or scenario.crossing or scenario.textures:
        raise InputError("a world from a file has its own textures, and nothing in it moves: leave those options out")
    building = place(building or load_building(scenario.world), Pose2(*scenario.start))
    travelled = np.append(0, np.cumsum(np.hypot(np.diff(route.x), np.diff(route.y))))

    def along(metres: float, least: float) -> Pose2:
        if not least <= metres <= route.length:
            raise InputError(f"a sill or ramp is {metres:g} m on: put it {least:g} to {route.length:.1f} m")
        return route.at(float(np.interp(metres, travelled, route.t))).pose

    ramps = [ramp(along(metres, RAMP_LENGTH / 2 + 0.3), wood()) for metres in scenario.ramps]
    return building.with_added(ramps + [sill(along(metres, 0.3)) for metres in scenario.sills])


def run_in_building(
    route: Trajectory,
    scenario: Scenario,
    building: Building,
    watch: Callable[[Tick], object] = lambda _: None,
    log: Path | None = None,
    has_images: bool = False,
    peer: Peer | None = None,
) -> Trial:
    """The building is `furnished`."""
    parts = scenario.seed, scenario.mount.matrix(), scenario.camera, scenario.body, scenario.base
    with closing(EngineRobot(building, *parts, scenario.follower.robot_radius)) as sim:
        trial = drive(sim, building, route, scenario, watch, log, has_images, peer, standing_time=_STANDING_TIME)
        return replace(trial, clearance=sim.body.clearance)
