"""Every analytic derivative against central differences."""

import numpy as np
import pytest

from runtime import StereoRig, Tracks, camera_mount
from runtime.control.features import FeatureTrajectory
from runtime.core.geometry import invert
from runtime.vision.algebra import lens_of, move_camera, point_jacobian
from runtime.vision.bundle import disparity_jacobian
from runtime.vision.landmarks import LANDMARK, state_jacobian

RIG = StereoRig(640, 480, 380.0, 390.0, 315.0, 242.0, 0.05)


def observe(T_world_camera, point):
    x, y, z, _ = invert(T_world_camera) @ [*point, 1]
    return np.array([RIG.fx * x / z + RIG.cx, RIG.fy * y / z + RIG.cy, RIG.fx * RIG.baseline / z])


def differences(function, size):
    return np.column_stack([(function(step) - function(-step)) / 2e-6 for step in 1e-6 * np.eye(size)])


def moved(T, twist):
    T = T.copy()
    move_camera(T, twist)
    return T


@pytest.fixture(params=range(8))
def view(request):
    random = np.random.default_rng(request.param)
    T, q = camera_mount(*random.uniform(-0.6, 0.6, 6)), random.uniform([-1, -1, 1.5], [1, 1, 6])
    return T, q, (T @ [*q, 1])[:3]


def test_pixel_and_disparity_by_camera_motion(view):
    T, q, point = view
    scaled = tuple(0.4 * q)
    analytic = [*point_jacobian(lens_of(RIG), scaled, 0.4), disparity_jacobian(lens_of(RIG), scaled, 0.4)]
    assert np.allclose(analytic, differences(lambda twist: observe(moved(T, twist), point), 6), atol=1e-4)


def test_pixel_by_base_motion_through_any_mount(view):
    mount, _, point = view
    pixel = observe(mount, point)[None, :2]
    tracks = Tracks(0.0, mount, np.array([7]), pixel, np.eye(2)[None], point[None], np.zeros((1, 3, 3)))
    trajectory = FeatureTrajectory(RIG, mount, 4)
    trajectory.anchor(tracks, np.eye(4))
    (feature,) = trajectory.compare(tracks, np.eye(4))
    numeric = differences(lambda twist: observe(moved(np.eye(4), twist) @ mount, point)[:2], 6)
    assert np.allclose(feature["desired"], pixel)
    assert np.allclose(feature["jacobian"], numeric, atol=1e-4)
    assert np.allclose(feature["desired_jacobian"], numeric, atol=1e-4)


def test_measurement_by_landmark_state(view):
    anchor, q, point = view
    T, state = moved(anchor, np.array([0.2, -0.1, 0.4, 0.05, 0.1, -0.05])), np.array([q[0], q[1], 1]) / q[2]
    landmark = np.zeros(1, LANDMARK)[0]
    landmark["T_world_anchor"], landmark["point"] = anchor[:3], state[2] * np.append(point, 1)

    def measure(step):
        a, b, rho = state + step
        return observe(T, (anchor @ [a / rho, b / rho, 1 / rho, 1])[:3])

    seen = tuple((invert(T) @ landmark["point"])[:3])
    assert np.allclose(state_jacobian(lens_of(RIG), T, landmark, seen), differences(measure, 3), atol=1e-4)
