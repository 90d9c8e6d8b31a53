"""The long checks: a whole route through both drivers."""

import math
from contextlib import closing

import pytest
from geometry_msgs.msg import Twist, TwistStamped

from runtime import Trajectory
from tests.ros2.inside.world import World

STT = Trajectory.named("STT")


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


@pytest.mark.parametrize(("command_type", "seed"), [(Twist, 100), (TwistStamped, 100)])
def test_stt_in_lock_step(tmp_path, command_type, seed):
    with closing(World(tmp_path, STT.samples[:, 1:3], command_type, seed)) as world:
        finish_stt(world.start_service())


def test_stt_by_the_wall_clock_with_clocks_that_are_off_and_step(tmp_path):
    """It needs an idle machine."""

    def step_the_clocks():
        world.camera_clock_error, world.base_clock_error = -3600.0, 40.0

    with closing(World(tmp_path, STT.samples[:, 1:3], TwistStamped, is_stepped=False)) as world:
        world.base_clock_error = 7.0
        finish_stt(world.start_service(), step_the_clocks)
