import cv2
import numpy as np
import pytest

from hal.sim.base import SimBase
from hal.sim.body import Body, BodySettings
from hal.sim.camera import D435, CameraSettings, SimCamera
from hal.sim.render import Renderer
from hal.sim.scene import Material, box, wall
from hal.sim.textures import SIDE, pack_mipmaps
from hal.sim.worlds import WORLDS, build_world
from runtime import Trajectory, camera_mount
from runtime.core.geometry import Pose2
from tests.scenes import ideal_tripod, true_points, world


def test_the_right_image_is_the_left_one_shifted_by_the_true_disparity():
    camera = ideal_tripod(noise=0)
    frame, pixels = camera.photograph(0, Pose2()), np.mgrid[80:600:7.0, 20:460:7.0].reshape(2, -1).T
    disparity = D435.fx * D435.baseline / (true_points(camera, world(), Pose2(), pixels)[:, 0] - 0.1)

    def mismatch(extra):
        u, v = (pixels[:, 0] - disparity - extra).astype(np.float32), pixels[:, 1].astype(np.float32)
        right = cv2.remap(frame.right.astype(np.float32), u[None], v[None], cv2.INTER_LINEAR)[0]
        left = frame.left[tuple(pixels[:, ::-1].astype(int).T)]
        return np.mean(np.abs(left - right * left.mean() / right.mean()))

    assert mismatch(0) < min(mismatch(-0.2), mismatch(0.2))


def test_near_faces_hide_far_ones_and_fine_texture_does_not_alias():
    checks = (255 * (np.indices((SIDE, SIDE)).sum(axis=0) % 2)).astype(np.uint8)
    far = wall(np.array([5.0, 9.0]), np.array([5.0, -9.0]), -9, 9, Material(0, 0.5))
    near = box(Pose2(2), (0.4, 0.4, 0.4), Material(1, 1.0), bottom=-0.2)
    renderer = Renderer(D435, pack_mipmaps([checks, np.zeros_like(checks)]))
    image = renderer.render(np.concatenate([near, far]), camera_mount())
    assert image[220:260, 300:340].max() == 0
    assert image[:100].std() < 1 < image[:100].mean()


@pytest.mark.parametrize("name", WORLDS)
def test_nothing_stands_on_the_route(name):
    route = Trajectory.named("LST")
    path = np.column_stack([route.x, route.y])[::20]
    ends = build_world(name, path, 3).footprints()
    outline = np.linspace(ends[:, 0], ends[:, 1], 15).reshape(-1, 2)
    assert np.linalg.norm(outline[:, None] - path, axis=2).min() > 0.4


def test_the_base_answers_late_and_its_encoders_drift():
    body = Body(BodySettings(dead_time=0.2), 0)
    body.command_wheels(0.3, 0.3)
    body.advance_to(0.2)
    assert body.pose == Pose2()
    body.advance_to(10)
    assert SimBase(body).read().odometry.y == 0
    assert abs(body.pose.y) > 0.03


def test_frames_come_late_and_some_not_at_all():
    body = Body(BodySettings(), 0)
    camera, times = SimCamera(body, world(), CameraSettings(latency=0.05, drop_rate=0.3), 0), []
    for _ in range(40):
        times.append(camera.read(1.0).t)
        assert body.now() - times[-1] == pytest.approx(0.05, abs=0.005)
    assert 0.15 < 1 - len(times) / (30 * times[-1]) < 0.45
