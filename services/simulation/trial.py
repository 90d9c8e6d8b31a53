"""One route, driven once by the simulated robot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hal.sim.base import SimBase
from hal.sim.body import Body
from hal.sim.camera import D435, SimCamera
from hal.sim.obstacle import Walker
from hal.sim.scene import Scene
from hal.sim.worlds import build_world
from runtime.control.follower import Follower
from runtime.geometry import Pose2
from runtime.loop import Loop, Tick
from runtime.trajectory.trajectory import Trajectory
from services.simulation.scenario import Scenario

SAMPLE = np.dtype(
    [(name, float) for name in ("t", "route_time", "x", "y", "yaw", "v", "omega", "features", "compute_time")]
    + [("is_holding", bool)]
)

_SETTLING_TIME = 1.5
_PATIENCE = 5.0  # seconds of holding, beyond any blackout, before a run is given up


@dataclass(frozen=True)
class Trial:
    route: Trajectory
    scene: Scene
    samples: np.ndarray[tuple[int, ...], np.dtype[np.void]]  # a SAMPLE for each tick, with the true pose
    final_pose: Pose2
    state: str
    reason: str
    replenishments: int


def run_trial(route: Trajectory, scenario: Scenario, watch: Callable[[Tick], None] = lambda _: None) -> Trial:
    scene = build_world(scenario.world, np.column_stack([route.x, route.y]), scenario.seed, scenario.textures)
    body, mount = Body(scenario.body, scenario.seed), scenario.mount.matrix()
    walker = Walker(route, scene.obstacle_material, scenario.obstacle_width) if scenario.obstacle_width else None
    camera = SimCamera(body, scene, scenario.camera, scenario.seed, D435, mount, walker)
    true_pose = body.pose_at if scenario.controller == "truth" else None
    follower = Follower(D435, mount, scenario.controller, scenario.follower, true_pose=true_pose)
    loop = Loop(camera, SimBase(body), follower, body.now)

    follower.start(route)
    samples, shoves, last_following = [], sorted(scenario.shoves), 0.0
    patience = _PATIENCE + sum(duration for _, duration in scenario.camera.blackouts)
    while True:
        tick = loop.tick()
        step = tick.step
        watch(tick)
        if tick.frame:
            pose, cost = body.pose_at(tick.frame.t), tick.compute_time
            features = len(step.tracks.ids) if step.tracks else 0
            samples.append(
                (
                    tick.now,
                    step.route_time,
                    *pose,
                    step.v,
                    step.omega,
                    features,
                    cost,
                    step.state == "holding",
                )
            )
        if shoves and tick.now >= shoves[0][0]:
            body.shove(Pose2(y=shoves.pop(0)[1]))
        last_following = tick.now if step.state == "following" else last_following
        is_over = step.state != "holding" or tick.now - last_following > patience
        if step.state != "following" and step.v == step.omega == 0 and is_over:
            break
    body.advance_to(body.now() + scenario.body.dead_time + _SETTLING_TIME)
    return Trial(route, scene, np.array(samples, SAMPLE), body.pose, step.state, step.reason, step.replenishments)
