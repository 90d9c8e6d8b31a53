import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runtime import camera_mount
from runtime.control.mirage import Gains, blazic
from runtime.core.geometry import Pose2, invert
from runtime.vision.mirage import Degenerate, pose_error
from services.bench.mirage import dock_once, rolled_start, settling_time, sine_path, views_of
from tests.scenes import drive


@pytest.mark.parametrize(("cameras", "count", "is_flat"), [(2, 4, False), (1, 6, False), (1, 4, True), (2, 4, True)])
@given(seed=st.integers(0, 10**6))
def test_it_is_exact_without_noise_for_any_mounts(cameras, count, is_flat, seed):
    random = np.random.default_rng(seed)
    mounts = [camera_mount(*random.uniform(-0.4, 0.4, 6)) for _ in range(cameras)]
    corners = np.array([(4, 1, 1), (4, -1, -1), (6, 1, -1), (6, -1, 1), (5, 0, 1.5), (7, 0.5, 0)])[:count]
    points = corners + random.uniform(-0.3, 0.3, (count, 3))
    points[:, 0] = 5 + 0.3 * points[:, 1] if is_flat else points[:, 0]
    T = camera_mount(*random.uniform(-0.3, 0.3, 6)) @ invert(camera_mount())
    assert np.allclose(pose_error(views_of(points, T, mounts)), T, atol=1e-6)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([(4, 0, 0), (4, 1, 0), (4, 0, 1)], "too few"),
        ([(4, y, 0) for y in range(8)], "on a line"),
        ([(4, 0, 0), (4, 1, 0), (4, 0, 1), (6, 1, 1)], "second camera"),
    ],
)
def test_degenerate_cases_are_reported(points, cause):
    with pytest.raises(Degenerate, match=cause):
        pose_error(views_of(np.array(points, float), np.eye(4), [camera_mount()]))


def test_a_point_on_the_horizon_does_not_make_a_line_of_the_rest():
    points = np.array([(4, 1, 1), (4, -1, -1), (6, 1, -1), (6, -1, 1), (5, 0, 1.5), (7, 0.5, 0), (1000, 20, 30)])
    T = Pose2(0.1, -0.05, 0.1).matrix()
    assert np.allclose(pose_error(views_of(points, T, [camera_mount()])), T, atol=1e-5)


@given(st.builds(Pose2, *[st.floats(-3, 3)] * 3), st.floats(-1, 1), st.floats(-1, 1), st.integers(-2, 2))
def test_the_blazic_law_never_raises_its_lyapunov_function(error, v, omega, n):
    gains, dt = Gains(k=2, kx=0.7, ks=1.3, a=3, n=n), 1e-6

    def energy(e):
        return gains.k * (e.x**2 + e.y**2) / 2 - (math.cos(e.yaw) - 1) / (1 + (math.cos(e.yaw) - 1) / gains.a)

    robot = Pose2.arc(*(dt * value for value in blazic(error, v, omega, gains)))
    assert (energy(robot.inverse() @ error @ Pose2.arc(dt * v, dt * omega)) - energy(error)) / dt < 1e-3


def test_the_rolled_start_goes_straight_to_its_goal():
    _, x, y, z, roll = rolled_start(is_image_based=False).T
    assert (np.diff(x) > 0).all()
    assert np.abs([x[-1], roll[-1], *y, *z]).max() < 0.005


def test_the_sine_path_converges_in_about_nine_seconds():
    assert settling_time(sine_path()) == pytest.approx(9, abs=1.5)


def test_it_follows_a_route_from_images():
    trial, metrics = drive(controller="mirage", mount={"pitch_deg": 15, "yaw_deg": -20})
    assert (trial.state, metrics["te"] < 0.01) == ("arrived", True)


@pytest.mark.parametrize("target", [{}, {"markers": (3, 7, 9), "square_mm": 200, "marker_mm": 150}])
def test_it_docks_from_two_metres(target):
    result = dock_once({"seed": 50, "target": target})
    assert (result["state"], result["error"] < 0.01, result["error_deg"] < 1) == ("arrived", True, True)
