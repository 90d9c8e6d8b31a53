import gc
import math
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from hal.sim.base import SimBase
from hal.sim.body import Body, BodySettings
from hal.sim.camera import D435, DEFAULT_MOUNT, CameraSettings, SimCamera
from runtime import Follower, InputError, Limits, Odometry, StereoFrame, Trajectory
from tests.conftest import ROOT
from tests.scenes import SAMPLES, world


class Robot:
    """Drives the follower as a user's own program would."""

    def __init__(self, route=((1.2, 0.1),), has_wheels=True, **body):
        self.body = Body(BodySettings(**body), 5)
        self.camera, self.base = SimCamera(self.body, world(), CameraSettings(), 5), SimBase(self.body)
        self.follower, self.has_wheels, self.steps = Follower(D435, DEFAULT_MOUNT), has_wheels, []
        self.follower.start(Trajectory.from_waypoints(route))

    def run(self, seconds, tamper=lambda frame, odometry: (frame, odometry)):
        end = self.body.now() + seconds
        while self.body.now() < end:
            self.frame = self.camera.read(1.0)
            step = self.follower.step(*tamper(self.frame, self.base.read().odometry if self.has_wheels else None))
            self.base.command(step.v, step.omega)
            self.steps.append(step)
        return step


def test_the_documented_interface():
    follower = Follower(D435, DEFAULT_MOUNT)
    frame = Robot().camera.read(1.0)
    assert follower.step(frame, None).state == "idle"
    follower.start(Trajectory.load(str(SAMPLES / "route-timed.csv")))
    step = follower.step(StereoFrame(0.1, frame.left, frame.right), Odometry(0.1, 5.0, 2.0, 1.0))
    assert (step.state, step.reason) == ("following", "")
    assert step.v > 0


@pytest.mark.parametrize("has_wheels", [True, False])
def test_a_slow_base_with_wrong_wheels_that_it_has_never_met(has_wheels):
    robot = Robot(has_wheels=has_wheels, dead_time=0.25, wheel_size_error=0.025, wheel_mismatch=0.02)
    assert robot.run(8).state == "arrived"
    assert math.dist(robot.body.pose[:2], (1.2, 0.1)) < 0.01


def test_commands_stay_finite_and_limited_whatever_comes_in():
    robot, random, limits = Robot(), np.random.default_rng(1), Limits()
    static = random.integers(0, 255, (480, 640), np.uint8)

    def tamper(frame, odometry):
        t = random.choice([frame.t] * 8 + [math.nan, -5.0, math.inf, 1e9])
        wheels = [odometry, None, Odometry(frame.t, math.nan, 0, 0), Odometry(frame.t, 1e6, 0, 3)][random.integers(4)]
        return StereoFrame(t, *((static, static) if random.random() < 0.2 else (frame.left, frame.right))), wheels

    robot.run(1)
    robot.run(4, tamper)
    commands = np.array([(step.v, step.omega) for step in robot.steps])
    assert (np.abs(commands) <= [limits.max_speed, limits.max_turn_rate]).all()
    assert np.diff(np.abs(commands[:, 0])).max() <= 0.1 * limits.max_acceleration + 1e-9


@pytest.mark.parametrize("stamp", ["fresh", "repeated", "none"])
def test_a_frozen_or_silent_camera_stops_the_robot(stamp):
    robot = Robot()
    robot.run(1.5)
    old = robot.frame
    frames = {"fresh": lambda t: StereoFrame(t, old.left, old.right), "repeated": lambda t: old, "none": lambda t: None}
    step = robot.run(1, lambda frame, odometry: (frames[stamp](frame.t), odometry))
    assert (step.state, step.v, step.omega) == ("holding", 0, 0)
    assert step.event.name == ("frozen_images" if stamp == "fresh" else "vision_lost")
    assert robot.run(6).state == "arrived"


def bytes_kept_by_the_runtime():
    """Less Python's own bounded caches, which fill by chance with the names that Numba looks up."""
    sys._clear_type_cache()
    gc.collect()
    snapshot = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, str(ROOT / "runtime/*"))])
    return sum(trace.size for trace in snapshot.traces)


def test_a_step_keeps_no_memory_and_copies_no_image():
    robot = Robot([(3, 0)])
    robot.run(1.5)
    peaks = []
    tracemalloc.start()
    for _ in range(60):
        frame, odometry = robot.camera.read(1.0), robot.base.read().odometry
        before = tracemalloc.get_traced_memory()[0]
        tracemalloc.reset_peak()
        step = robot.follower.step(frame, odometry)
        peaks.append(tracemalloc.get_traced_memory()[1] - before)
        robot.base.command(step.v, step.omega)
    kept = bytes_kept_by_the_runtime()
    tracemalloc.stop()
    assert 0 < kept / len(peaks) < 1000
    assert max(peaks) < frame.left.nbytes / 2


def test_unknown_controllers_are_refused_with_the_choices():
    with pytest.raises(InputError, match="choose from uts-full"):
        Follower(D435, DEFAULT_MOUNT, controller="pid")
    with pytest.raises(InputError, match="simulator"):
        Follower(D435, DEFAULT_MOUNT, controller="truth")


def test_nothing_is_left_to_compile_once_a_follower_exists():
    script = """
import gc, numba
from runtime.warmup import warm_up
from tests.conftest import ROOT
from tests.scenes import drive
def compiled():
    kernels = (item for item in gc.get_objects() if isinstance(item, numba.core.dispatcher.Dispatcher))
    return {(k.__name__, len(k.signatures)) for k in kernels if k.__module__.startswith("runtime")}
warm_up()
before = compiled()
for controller in ("uts-full", "uts"):
    drive([(0.5, 0.1)], controller=controller, camera={"blackouts": [(0.8, 0.6)]})
print(len(before) > 20, compiled() - before)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "True set()\n", done.stderr


def test_a_frame_dropped_just_as_the_route_is_replaced_does_not_slow_the_robot():
    robot = Robot([(3, 0)])
    cruising = robot.run(2).v
    robot.follower.start(Trajectory.from_waypoints([(2, 0)]))
    robot.steps.clear()
    robot.run(0.05, lambda _, odometry: (None, odometry))
    robot.run(1)
    assert {step.state for step in robot.steps} == {"following"}
    assert min(step.v for step in robot.steps) > 0.95 * cruising


def test_new_routes_do_not_keep_a_blind_robot_going():
    robot = Robot([(3, 0)])
    robot.run(2)
    for _ in range(8):
        robot.follower.start(Trajectory.from_waypoints([(2, 0)]))
        step = robot.run(0.15, lambda _, odometry: (None, odometry))
    assert (step.state, step.v) == ("holding", 0)
