"""Finding itself again: across wide steps, after a restart, and never in a place that only looks the same."""

import json
import math
from functools import cache
from itertools import islice, pairwise

import cv2
import numpy as np
import pytest

from hal.recordings.opening import open_recording
from hal.sim.camera import IDEAL
from hal.sim.worlds import WORLDS
from runtime import StereoFrame, StereoRig, Tracker
from runtime.core.geometry import Pose2, invert
from tests.scenes import tripod

RIG = StereoRig(640, 480, 400.0, 400.0, 319.5, 239.5, 0.1)


def step_errors(rig, frames, positions):
    """Of the length of each step whose two frames were tracked in one map."""
    tracker = Tracker(rig)
    return np.array(
        [
            abs(math.dist(a.T_world_camera[:3, 3], b.T_world_camera[:3, 3]) - math.dist(p, q))
            for (a, p), (b, q) in pairwise(zip(map(tracker.track, frames), positions, strict=True))
            if not (a.lost or b.lost) and a.restarts == b.restarts
        ]
    )


@pytest.mark.parametrize("direction", [1, -1])
def test_real_pairs_seconds_apart(public_data, direction):
    folder = public_data / "euroc_v101_sparse"
    rig = StereoRig(**{k: v for k, v in json.loads((folder / "rig.json").read_text()).items() if k != "fps"})
    frames = [
        StereoFrame(direction * t, *(cv2.imread(f"{folder}/{side}/{index:06d}.png", 0) for side in ("left", "right")))
        for index, t in enumerate(np.loadtxt(folder / "times.txt"))
    ]
    errors = step_errors(rig, frames[::direction], np.loadtxt(folder / "truth.txt")[::direction])
    assert len(errors) >= 43
    assert errors.max() < 0.05


@pytest.mark.parametrize(("name", "every", "limit"), [("euroc_mh01", 30, 0.02), ("kitti_seq1", 3, 0.1)])
def test_real_recordings_with_frames_skipped(public_data, name, every, limit):
    recording = open_recording(public_data / name)
    frames, truth = list(islice(recording.frames(), 0, None, every)), recording.truth
    positions = np.column_stack([np.interp([frame.t for frame in frames], truth.t, x) for x in truth.poses[:, :3, 3].T])
    errors = step_errors(recording.rig, frames, positions)
    assert len(errors) == len(frames) - 1
    assert errors.max() < limit


def error_of(tracks, camera, start, pose):
    true = invert(start.matrix() @ camera.T_base_camera) @ pose.matrix() @ camera.T_base_camera
    return np.abs(tracks.T_world_camera - true).max()


@pytest.mark.parametrize("name", WORLDS)
@pytest.mark.parametrize(("lenses", "limit"), [(IDEAL, 0.04), ({}, 0.1)])
def test_rendered_wide_steps_are_followed_and_repeat_exactly(name, lenses, limit):
    camera, poses = (
        tripod(name, **lenses),
        [Pose2(), Pose2(0.8, 0.2, 0.5), Pose2(1.5, -0.2, 0.0), Pose2(0.6, 0.1, -0.5)],
    )
    trackers = Tracker(camera.rig), Tracker(camera.rig)
    for index, pose in enumerate(poses):
        frame = camera.photograph(2.0 * index, pose)
        first, second = (tracker.track(frame) for tracker in trackers)
        assert not first.lost
        assert error_of(first, camera, poses[0], pose) < limit
        assert np.array_equal(first.T_world_camera, second.T_world_camera)


def test_a_tiled_corridor_is_never_mistaken():
    """The floor and the ceiling repeat exactly, every 2 or 2.4 m, and most of the walls are bare."""
    camera, random = tripod("corridor", 22), np.random.default_rng(0)
    for _ in range(12):
        start = Pose2(random.uniform(2.0, 3.0), random.uniform(-0.2, 0.2), random.uniform(-0.5, 0.5))
        end = Pose2(start.x - random.choice([2.0, 2.4]), start.y, start.yaw + random.uniform(-0.3, 0.3))
        tracker = Tracker(camera.rig)
        tracker.track(camera.photograph(0.0, start))
        tracks = tracker.track(camera.photograph(3.0, end))
        assert tracks.lost or error_of(tracks, camera, start, end) < 0.1


@cache
def texture(seed, period=3000):
    coarse = np.random.default_rng(seed).integers(0, 255, (60, period // 8), np.uint8)
    return cv2.resize(np.tile(coarse, (1, 3000 // period + 1)), None, fx=8, fy=8, interpolation=cv2.INTER_CUBIC)


def facing(t, x, wall, shelf=None):
    """A wall 4 m off, seen from `x` metres along it. A shelf 2 m off fills the lower 70 % of the view."""
    images = []
    for eye in (x, x + RIG.baseline):
        images.append(wall[:, round(100 * eye) :][:, :640].copy())
        if shelf is not None:
            images[-1][144:] = shelf[144:, round(200 * eye) :][:, :640]
    return StereoFrame(t, *images)


def test_the_same_shelf_before_another_wall_is_another_place():
    for wall, is_lost in ((texture(1), False), (texture(2), True)):
        tracker = Tracker(RIG)
        tracker.track(facing(0.0, 0.0, texture(1), texture(3)))
        assert tracker.track(facing(2.0, 0.6, wall, texture(3))).lost == is_lost


def test_a_view_that_fits_two_places_is_refused():
    for wall, is_lost in ((texture(1), False), (texture(1, period=240), True)):
        tracker = Tracker(RIG)
        tracker.track(facing(0.0, 3.0, wall))
        assert tracker.track(facing(3.0, 4.0, wall)).lost == is_lost


def restarted():
    """A tracker that mapped one wall and then had to start again before another, and its first ids."""
    tracker = Tracker(RIG)
    ids = set(tracker.track(facing(0.0, 1.0, texture(1))).ids.tolist())
    for t in (1.0, 1.3, 1.6):
        tracks = tracker.track(facing(t, 1.0, texture(2)))
    assert (tracks.lost, tracks.restarts) == (False, 1)
    return tracker, ids


def test_landmarks_from_before_a_restart_are_not_expected():
    tracker, _ = restarted()
    tracks = tracker.track(facing(3.0, 2.5, texture(2)))
    assert (tracks.lost, tracks.restarts) == (False, 1)
    assert tracks.T_world_camera[0, 3] == pytest.approx(1.5, abs=0.02)
    assert tracker._fitter.matches["inlier"].mean() > 0.9


@pytest.mark.parametrize(
    ("x", "may_restart", "restarts"), [(1.0, False, 1), (1.0, True, 1), (2.0, True, 2), (2.0, False, None)]
)
def test_going_back_to_the_first_map_is_a_restart_unless_the_pose_carries_on(x, may_restart, restarts):
    tracker, ids = restarted()
    tracker.may_restart = may_restart
    for t in (1.7, 1.75):
        tracks = tracker.track(facing(t, x, texture(1)))
        assert tracks.lost == (restarts is None)
    if restarts:
        assert tracks.restarts == restarts
        assert len(ids & set(tracks.ids.tolist())) > 100
        assert tracks.T_world_camera[0, 3] == pytest.approx(x - 1, abs=0.02)
