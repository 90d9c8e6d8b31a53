import numpy as np
import pytest

from hal.sim import textures
from hal.sim.camera import D435, DEFAULT_MOUNT
from hal.sim.render import Renderer
from hal.sim.rooms import Room
from hal.sim.scene import distance_to
from hal.sim.worlds import build_world
from runtime import Trajectory
from runtime.core.geometry import Pose2


@pytest.mark.parametrize(
    ("build", "distance"),
    [
        (lambda room: room.with_wall(Pose2(1.5)), 1.5),
        (lambda room: room.with_box(Pose2(1.5)), 1.3),
        (lambda room: room.with_chair(Pose2(1.5, 0.2)), 1.29),
        (lambda room: room.with_stairs(1.5), 1.5),
        (lambda room: room.with_ramp(1.0).with_sill(0.5), 2.5),
    ],
)
def test_only_what_a_robot_must_not_reach_has_a_footprint(build, distance):
    assert distance_to(build(Room()).scene().footprints(), (0, 0)) == pytest.approx(distance, abs=1e-3)


def test_a_painted_wall_is_one_flat_shade():
    scene = Room(ahead=2.5, floor=textures.lino).scene()
    assert np.ptp(Renderer(D435, scene.mipmaps).render(scene.faces, DEFAULT_MOUNT)[20:280, 20:620]) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_nothing_in_a_home_stands_on_the_route(seed):
    route = Trajectory.named("LST")
    path = np.column_stack([route.x, route.y])[::20]
    footprints = build_world("home", path, seed).footprints()
    assert min(distance_to(footprints, point) for point in path) > 0.35
