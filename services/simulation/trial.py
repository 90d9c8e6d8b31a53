"""One route, driven once by the simulated robot."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from hal.sim.obstacle import Walker, crosser, parcel
from hal.sim.robot import SimRobot
from hal.sim.scene import FACE, Faces, Material, Scene, distance_to, footprints
from hal.sim.worlds import build_world
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2
from runtime.errors import Refused
from runtime.loop import Tick
from runtime.mission.request import Request
from runtime.odometry.visual_odometry import PoseSource
from runtime.trajectory.trajectory import Trajectory
from services.config.tables import LogSettings
from services.robot.hardware import sim_hardware
from services.robot.robot import Robot
from services.simulation.peer import Peer, PeerCamera, WheelFusion
from services.simulation.scenario import Scenario

SAMPLE = np.dtype(
    [(name, float) for name in ("t", "route_time", "x", "y", "yaw", "v", "omega", "features", "compute_time")]
    + [("is_holding", bool)]
)

_SETTLING_TIME = 1.5
_BOOT_TIME = 3.0
_PATIENCE = 5.0  # seconds of holding, beyond any blackout, before a run is given up


class World(Protocol):
    def footprints(self) -> Floats:
        """Segments (n, 2, 2) of its plan."""


@dataclass(frozen=True)
class Trial:
    route: Trajectory
    scene: World
    samples: np.ndarray[tuple[int, ...], np.dtype[np.void]]  # a SAMPLE for each tick, with the true pose
    final_pose: Pose2
    state: str
    reason: str
    replenishments: int
    clearance: float = math.inf  # the least distance from the robot's edge to anything; contact makes it negative
    holds: dict[str, int] = field(default_factory=dict)  # how often each event began one


def _movers(route: Trajectory, scenario: Scenario, look: Material) -> Callable[[float], Faces]:
    things: list[Callable[[float], Faces]] = [lambda _: np.zeros(0, FACE)]
    things += [Walker(route, look, scenario.obstacle_width)] if scenario.obstacle_width else []
    for kind, times in ((parcel, scenario.parcel), (crosser, scenario.crossing)):
        things += [partial(kind, route.at(times[0]).pose, times[1], look)] if times else []
    return lambda t: np.concatenate([thing(t) for thing in things])


def run_trial(
    route: Trajectory,
    scenario: Scenario,
    watch: Callable[[Tick], object] = lambda _: None,
    log: Path | None = None,
    has_images: bool = False,
    peer: Peer | None = None,
    scene: Scene | None = None,
) -> Trial:
    """A `peer` gives the `truth` controller its pose, in place of the simulator."""
    scene = scene or build_world(scenario.world, np.column_stack([route.x, route.y]), scenario.seed, scenario.textures)
    movers, walls, nearest = _movers(route, scenario, scene.obstacle_material), scene.footprints(), math.inf
    sim = SimRobot(scene, scenario.seed, scenario.mount.matrix(), scenario.camera, scenario.body, scenario.base, movers)

    def measure(tick: Tick) -> None:
        nonlocal nearest
        watch(tick)
        things = np.vstack([walls, footprints(movers(tick.inputs.now))])
        nearest = min(nearest, distance_to(things, sim.body.pose[:2]))

    with closing(sim):
        trial = drive(sim, scene, route, scenario, measure, log, has_images, peer)
    return replace(trial, clearance=nearest - scenario.follower.robot_radius)


def drive(
    sim: SimRobot,
    world: World,
    route: Trajectory,
    scenario: Scenario,
    watch: Callable[[Tick], object],
    log: Path | None,
    has_images: bool,
    peer: Peer | None = None,
    standing_time: float = 0.0,
) -> Trial:
    """In either simulator. The caller measures the clearance."""
    if scenario.head:
        sim.add_head(scenario.head, scenario.servos)
    body, setup = sim.body, scenario.setup()
    hardware = sim_hardware(sim, setup)
    true_pose: PoseSource | None = body.pose_at if setup.controller == "truth" else None
    if peer:
        camera = PeerCamera(sim.camera, peer, scenario.mount.matrix())
        hardware, true_pose = replace(hardware, open_camera=lambda: camera), camera.pose_at
        if peer.wheel_shares:
            true_pose = WheelFusion(camera.pose_at, lambda: robot.base.read(), peer.wheel_shares).pose_at
    log_settings = LogSettings(enabled=log is not None, images=has_images)
    with closing(Robot(hardware, setup, log_settings, log, true_pose)) as robot:
        robot.open()
        while robot.base.read() is None and body.now() < _BOOT_TIME:
            sim.wait(0.05)
        while body.now() < standing_time:
            robot.tick()
        try:
            robot.loop.apply(Request("follow", route))
        except Refused as refusal:
            return Trial(route, world, np.zeros(1, SAMPLE), body.pose, "waiting", str(refusal), 0)
        samples, shoves, start = [], sorted(scenario.shoves), body.now()
        patience, last_following = _PATIENCE + sum(duration for _, duration in scenario.camera.blackouts), start
        patience += scenario.parcel[1] if scenario.parcel else 0.0
        holds, held_for = Counter[str](), ""
        while True:
            watch(tick := robot.tick())
            now, frame = tick.inputs.now, tick.inputs.frame
            if frame and (step := tick.step):
                pose = body.pose_at(frame.t - setup.time_offset - scenario.camera.clock_error)
                counts = len(step.tracks.ids) if step.tracks else 0, tick.compute_time, tick.state == "holding"
                samples.append((now - start, step.route_time, *pose, tick.v, tick.omega, *counts))
            before, held_for = held_for, tick.event.name if tick.event and tick.state == "holding" else ""
            if held_for not in ("", before):
                holds[held_for] += 1
            if shoves and now - start >= shoves[0][0]:
                body.shove(Pose2(y=shoves.pop(0)[1]))
            last_following = now if tick.state == "following" else last_following
            if not tick.is_driving or now - last_following > patience:
                break
        sim.wait(scenario.body.dead_time + _SETTLING_TIME)
    replenishments = tick.step.replenishments if tick.step else 0
    recorded = np.array(samples, SAMPLE) if samples else np.zeros(1, SAMPLE)
    return Trial(route, world, recorded, body.pose, tick.state, tick.reason, replenishments, holds=dict(holds))
