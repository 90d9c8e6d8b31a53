import cv2
import numpy as np
import pytest

from hal.sim.body import Body, BodySettings
from hal.sim.camera import D435, DEFAULT_MOUNT, CameraSettings, SimCamera
from hal.sim.lens import EyeError, draw_eye_errors
from hal.sim.light import Lighting
from hal.sim.mast import Mast, true_mount
from hal.sim.render import Renderer
from hal.sim.scene import Material, face, wall
from hal.sim.sensor import Sensor, SensorSettings, StereoSensor
from hal.sim.textures import SIDE, pack_mipmaps
from runtime.core.geometry import invert
from tests.scenes import world

PLAIN = pack_mipmaps([np.full((SIDE, SIDE), grey, np.uint8) for grey in (40, 200)])


@pytest.mark.parametrize("error", [EyeError(0.3, -0.2, 0.7), EyeError(-2.4, 0.5, -3.0)])
def test_a_spot_moves_as_the_lens_error_says(error):
    sensor, ideal = Sensor(D435, error, np.random.default_rng(0)), np.zeros((480, 640), np.float32)
    spots = np.array([(20, 20), (320, 240), (615, 455), (500, 100)])
    ideal[spots[:, 1], spots[:, 0]] = 3000
    image = sensor.expose(cv2.GaussianBlur(ideal, None, 1.5), 1.0, 0.0, (0.0, 0.0))
    for u, v in spots:
        moments = cv2.moments(image[v - 10 : v + 11, u - 10 : u + 11])
        shift = np.array([moments["m10"], moments["m01"]]) / moments["m00"] - 10
        assert shift == pytest.approx(error.shifts(D435, u + shift[0], v + shift[1]), abs=0.03)


def test_lens_errors_fill_their_stated_range_and_differ_between_the_eyes():
    assert np.hypot(*EyeError(radial=0.7).shifts(D435, -0.5, -0.5)) == pytest.approx(0.7)
    drawn = np.array([draw_eye_errors(0.3, 0.7, seed) for seed in range(200)])
    assert np.abs(drawn).max(axis=0) == pytest.approx(np.array([(0, 0, 0.7), (0.3, 0.3, 0.7)]), rel=0.03)
    assert abs(np.corrcoef(drawn[:, :, 2].T)[0, 1]) < 0.2


def test_the_floor_mirrors_a_quarter_of_a_wall_where_geometry_puts_it():
    floor = face([-9, -9, 0], [18, 0, 0], [0, 18, 0], Material(0, 1.0))
    panel = wall(np.array([3.1, 0.525]), np.array([3.1, -0.475]), 0, 0.6, Material(1, 1.0))
    black = wall(np.array([8.0, 9.0]), np.array([8.0, -9.0]), 0, 9, Material(0, 1.0))  # edges need two faces
    faces = np.concatenate([floor, panel, black])
    faces["light"] = 1, 1, 0
    image = Renderer(D435, PLAIN, floor_gloss=0.25).render(faces, DEFAULT_MOUNT)
    assert image[[250, 330, 400], 320] == pytest.approx([200, 0.75 * 40 + 0.25 * 200, 0.75 * 40], abs=0.5)
    assert 299.5 + np.sum(image[300:, 320] - 30) / 50 == pytest.approx(D435.cy + D435.fy * (0.4 + 0.6) / 3, abs=0.2)


def test_the_light_is_fixed_to_the_world_and_varies_fourfold():
    faces, lighting = face([-40, -40, 0], [80, 0, 0], [0, 80, 0], Material(1, 1.0)), Lighting.drawn(4.0, 3)
    renderer, pixels = Renderer(D435, PLAIN, lighting), np.mgrid[5:640:9.0, 252:480:2.0].reshape(2, -1).T
    shown = renderer.render(faces, DEFAULT_MOUNT)[tuple(pixels[:, ::-1].astype(int).T)] / (200 * faces["light"])
    assert shown == pytest.approx(lighting.at(renderer.surface_points(faces, DEFAULT_MOUNT, pixels)), abs=0.01)
    assert shown.max() / shown.min() == pytest.approx(4, rel=0.02)


def test_auto_exposure_makes_up_for_dim_light_late_and_with_noise():
    sensor, grey = StereoSensor(D435, SensorSettings(exposure_drift=0), 0), np.full((480, 640), 115, np.float32)
    bright, at_once, settled = (
        sensor.expose(t, grey, grey, light=light)[0][200:280, 280:360] for t, light in ((0, 1), (0.03, 0.25), (2, 0.25))
    )
    assert at_once.mean() < 0.4 * bright.mean()
    assert settled.mean() == pytest.approx(bright.mean(), rel=0.02)
    assert settled.std() > 2 * bright.std()


def test_the_mast_rocks_while_the_robot_drives_and_settles_when_it_stands():
    mast, pitches = Mast(0.3, 0), []
    for t in np.arange(1, 8000) * 0.005:
        mast.step(t, 0.45 * (t < 36), 0.0)
        pitches.append(np.degrees(mast.tilt_at(t - 0.03)[0, 2]))
    assert np.std(pitches[400:7000]) == pytest.approx(0.3, rel=0.2)
    assert np.abs(pitches[-50:]).max() < 0.001


def test_the_mount_is_off_by_what_the_calibration_leaves():
    errors = np.array([true_mount(DEFAULT_MOUNT, 1.0, seed) @ invert(DEFAULT_MOUNT) for seed in range(300)])
    assert np.degrees(np.median(np.abs(errors[:, 1, 0]))) == pytest.approx(0.005, rel=0.2)


def test_a_gyro_is_optional_and_gives_the_turn_rate_with_a_bias():
    assert SimCamera(Body(BodySettings(), 0), world(), CameraSettings(), 0).read(1.0).gyro is None
    body = Body(BodySettings(slip=0), 0)
    camera = SimCamera(body, world(), CameraSettings(gyro=True, rate_hz=10, rocking_deg=0), 0)
    body.command_wheels(-0.05, 0.05)
    rates = np.array([camera.read(1.0).gyro for _ in range(25)][10:])
    assert 0.001 < np.linalg.norm(rates.mean(axis=0) - (0, -body.velocity[1], 0)) < 0.02
    assert 2e-4 < rates.std(axis=0).mean() < 2e-3
