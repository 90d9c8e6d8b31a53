"""The real service through both drivers."""

import math
import os
from contextlib import closing

import numpy as np
import pytest
from geometry_msgs.msg import Twist, TwistStamped

from runtime import Trajectory
from tests.ros2.inside.world import World

STT = Trajectory.named("STT")
long = pytest.mark.skipif(not os.environ.get("TRAJSERVO_LONG"), reason="run make ros2-long")


def resident_megabytes(process):
    with open(f"/proc/{process.pid}/statm") as file:  # noqa: PTH123
        return int(file.read().split()[1]) * 4096 / 1e6


def finish_stt(world, midway=lambda: None):
    world.ask("follow", name="STT")
    world.run(3)
    before = resident_megabytes(world.service)
    midway()
    world.run(STT.duration - 3)
    # The garbage collector is off while it drives, so no image may end in a cycle.
    growth = resident_megabytes(world.service) - before
    assert growth < 40
    world.run(5, lambda: world.status()["state"] != "following")
    world.run(0.7)
    error = math.dist(world.body.pose[:2], (STT.x[-1], STT.y[-1]))
    print(f"\nSTT ends {100 * error:.2f} cm from its goal; memory grew {growth:.0f} MB")
    assert (world.status()["state"], world.status()["reason"]) == ("arrived", "")
    assert error < 0.02


@long
@pytest.mark.parametrize(("command_type", "seed"), [(TwistStamped, 100), (Twist, 101), (TwistStamped, 102)])
def test_stt_in_other_worlds_and_types(tmp_path, command_type, seed):
    with closing(World(tmp_path, STT.samples[:, 1:3], command_type, seed)) as world:
        finish_stt(world.start_service())


@long
def test_stt_by_the_wall_clock_with_clocks_that_are_off_and_step(tmp_path):
    """It needs an idle machine."""

    def step_the_clocks():
        world.camera_clock_error, world.base_clock_error = -3600.0, 40.0

    with closing(World(tmp_path, STT.samples[:, 1:3], TwistStamped, is_stepped=False)) as world:
        world.base_clock_error = 7.0
        finish_stt(world.start_service(), step_the_clocks)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    beyond = STT.samples[-1, 1:3] + 1.5 * np.array([math.cos(STT.yaw[-1]), math.sin(STT.yaw[-1])])
    with closing(World(tmp_path_factory.mktemp("w"), [*STT.samples[:, 1:3], beyond])) as world:
        yield world.start_service()


def set_off(world):
    assert world.run(10, lambda: world.status()["state"] in ("idle", "arrived"), pause=0.02)
    world.ask("follow", waypoints=[[0.8, 0]])
    world.run(0.6)
    assert world.commands[-1][1] > 0.05


def test_stt_ends_within_2_cm(world):
    finish_stt(world)


@pytest.mark.parametrize(
    ("source", "event", "limit", "topic"),
    [("sends_odometry", "silent_base", 0.3, "/odom"), ("sends_images", "stale_images", 0.55, "/left/image_rect")],
)
def test_silence_stops_the_robot_and_latches(world, source, event, limit, topic):
    set_off(world)
    setattr(world, source, False)
    start = world.body.now()
    assert world.run(limit, lambda: not world.is_told_to_move)
    print(f"\n{event}: zero after {world.body.now() - start:.2f} s")
    world.run(1.3)
    assert (world.status()["state"], world.status()["event"]) == ("fault", event)
    with pytest.raises(RuntimeError, match=f"{topic} has a publisher but is silent"):
        world.ask("reset")
    setattr(world, source, True)
    world.run(1, pause=0.1)
    assert (world.status()["state"], world.is_told_to_move) == ("fault", False)
    world.ask("reset")


def test_halt_stops_a_live_service_and_latches(world):
    set_off(world)
    halt = world.spawn("halt")
    assert world.run(2, lambda: not world.is_told_to_move, pause=0.5)
    world.run(60, lambda: halt.poll() is not None, pause=0.2)
    assert (halt.returncode, world.status()["state"], world.is_told_to_move) == (0, "fault", False)
    world.ask("reset")


def test_halt_stops_the_base_after_the_service_was_killed(world):
    set_off(world)
    world.kill_service()
    world.run(0.5)
    assert world.is_told_to_move
    halt = world.spawn("halt")
    assert world.spin_until(lambda: not world.is_told_to_move)
    assert halt.wait() == 0
