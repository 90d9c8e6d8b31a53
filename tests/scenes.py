"""Rendered views and closed-loop runs that several test files share."""

from functools import cache
from pathlib import Path

import numpy as np

from hal.sim.body import Body, BodySettings
from hal.sim.camera import D435, IDEAL, CameraSettings, SimCamera
from hal.sim.render import Renderer
from hal.sim.worlds import build_world
from runtime import Trajectory
from runtime.core.geometry import Pose2
from services.simulation.metrics import score
from services.simulation.scenario import Scenario
from services.simulation.trial import run_trial

SAMPLES = Path(__file__).parent / "samples"
BEND = [(1.5, 0.3, 0.3)]


@cache
def world(name="office", seed=20):
    return build_world(name, np.column_stack([np.linspace(0, 3, 30), np.zeros(30)]), seed)


def tripod(name="office", seed=20, rig=D435, **settings):
    """A camera to be placed by hand, with `photograph`."""
    return SimCamera(Body(BodySettings(), seed), world(name, seed), CameraSettings(**settings), seed, rig)


def ideal_tripod(name="office", seed=20, rig=D435, **settings):
    return tripod(name, seed, rig, **IDEAL | settings)


def true_points(camera, scene, pose: Pose2, pixels, t=0.0):
    return Renderer(camera.rig, scene.mipmaps).surface_points(scene.faces, camera.true_pose(t, pose), pixels)


def drive(route=BEND, watch=lambda tick: None, **scenario):
    scenario = Scenario(**{"seed": 20, **scenario})
    make = Trajectory.named if isinstance(route, str) else Trajectory.from_waypoints
    trial = run_trial(make(route, scenario.follower.limits), scenario, watch)
    return trial, score(trial)
