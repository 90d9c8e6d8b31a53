import numpy as np
import pytest

from runtime import StereoRig, Tracker, camera_mount
from runtime.control.features import FeatureTrajectory
from runtime.core.geometry import Pose2, invert
from runtime.vision.buffers import TrackBuffers, write_newborn
from runtime.vision.calibration import SelfCalibration
from runtime.vision.landmarks import MATCH, LandmarkMap
from runtime.vision.mapping import Mapper
from tests.scenes import ideal_tripod, true_points, world


def test_a_desired_pixel_spreads_as_in_monte_carlo():
    f, baseline, sigma, (x, y, z) = 385.0, 0.05, 0.2, (1.0, -0.3, 3.0)
    exact = np.array([x, y, x - baseline]) * f / z
    u, v, u_right = np.random.default_rng(0).normal(exact, sigma, (200_000, 3)).T
    depth = f * baseline / (u - u_right)
    sampled = np.cov(np.array([u, v]) * depth / (depth - 1))
    assert np.sqrt(np.diag(sampled)) == pytest.approx([4.48, 1.31], abs=0.03)

    rig, mount = StereoRig(640, 480, f, f, 320.0, 240.0, baseline), camera_mount()
    landmarks, buffers = LandmarkMap(10), TrackBuffers(4)
    measured = np.array([[320 + exact[0], 240 + exact[1], 0, 0, exact[0] - exact[2], 2 * sigma**2, 0]])
    mapper = Mapper(rig, landmarks, SelfCalibration(rig), 40)
    row, slots = mapper.add_keyframe(np.eye(4), np.zeros(0, MATCH), 0.0, 0, None), mapper.add_landmarks(measured)
    buffers.count = write_newborn(landmarks.landmarks, slots, row, buffers.arrays)
    tracks, trajectory = buffers.tracks(0.0, np.eye(4), "", 0), FeatureTrajectory(rig, mount, 4)
    trajectory.anchor(tracks, mount)
    uu, uv, vv = trajectory.compare(tracks, Pose2(x=1).matrix())[0]["information"]
    predicted = np.linalg.inv([[uu, uv], [uv, vv]]) - tracks.pixel_covariances[0]
    assert predicted == pytest.approx(sampled, rel=0.03)


def test_depth_improves_with_views_and_its_covariance_tells_how_much():
    camera = ideal_tripod(noise=0.03)  # no number of views averages a wrong calibration away
    tracker, errors, ratios = Tracker(camera.rig), [], []
    for index in range(41):
        pose = Pose2(0.025 * index)
        tracks = tracker.track(camera.photograph(index / 30, pose))
        if index == 0:
            first_ids = tracks.ids.copy()
        if index in (0, 40):
            old = np.isin(tracks.ids, first_ids)
            T = invert(camera.T_base_camera)
            true = true_points(camera, world(), pose, tracks.pixels[old]) @ T[:3, :3].T + T[:3, 3]
            error = np.abs(tracks.points[old] - true)[:, 2]
            errors.append(np.median(error))
            ratios.append(np.median(error / np.sqrt(tracks.point_covariances[old, 2, 2])) / 0.6745)
    assert errors[1] < 0.7 * errors[0]
    assert all(1 / 3 < ratio < 3 for ratio in ratios)
