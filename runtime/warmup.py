"""Compile every kernel before the robot moves. A first call mid-route would stall it for seconds."""

from functools import cache

import cv2
import numpy as np

from runtime.control.features import FeatureTrajectory
from runtime.control.full import FullServo
from runtime.control.guard import ObstacleGuard
from runtime.control.law import Observation
from runtime.control.progress import RouteClock
from runtime.control.servo import TrajectoryServo
from runtime.core.arrays import Floats, Image
from runtime.core.geometry import Pose2, camera_mount
from runtime.costmap.local_map import LocalMap
from runtime.costmap.survey import Surveyor
from runtime.localisation.matcher import KeyframeMatcher
from runtime.map.keyframes import MapKeyframe, compress, half_size, landmarks_in_view
from runtime.odometry.response import BaseResponse
from runtime.trajectory.trajectory import Reference, Trajectory
from runtime.values import Odometry, StereoFrame, StereoRig
from runtime.vision.reckoning import ReckoningTracker
from runtime.vision.tracker import Tracker, TrackerSettings
from runtime.vision.tracks import Tracks

_SMALL = TrackerSettings(map_size=1200)  # it only costs memory
_STRAIGHT = np.outer([0.0, 1.0, 2.0], [1, 1, 0, 0, 0, 0])  # as samples, since shaping waypoints loads 35 MB of SciPy


@cache
def warm_up() -> None:
    wall = cv2.resize(np.random.default_rng(0).integers(0, 255, (40, 100), np.uint8), (600, 240))
    rig = StereoRig(320, 240, 200.0, 200.0, 160.0, 120.0, 0.05)
    _follow(rig, camera_mount(), np.asarray(wall, np.uint8))
    _reckon(rig, camera_mount(z=0.4), np.asarray(wall, np.uint8))


def _follow(rig: StereoRig, mount: Floats, wall: Image) -> None:
    tracker = Tracker(rig, settings=_SMALL)
    features = FeatureTrajectory(rig, mount, 1000)
    response = BaseResponse(0.1)
    # The last shift is a leap, which only a search of the whole map can follow.
    for index, shift in enumerate((0, 2, 14, 14, 14, 14, 14, 130)):
        left, right = (np.asarray(wall[:, start : start + 320], np.uint8) for start in (shift, shift + 6))
        tracks = tracker.track(StereoFrame(float(index), left, right))
        tracker.angles_and_ages(tracks)
        for law in (FullServo(features), TrajectoryServo(features, is_weighted=True)):
            law.observe(Observation(tracks, left, mount, Pose2(), Pose2(), Reference(Pose2(), 0.0, 0.0)))
        response.observe(float(index), response.motion(0.0, 1.0))
    _look_ahead(rig, camera_mount(z=0.4), StereoFrame(0.0, left, right))
    _recognise(tracker, tracks, left)


def _look_ahead(rig: StereoRig, mount: Floats, frame: StereoFrame) -> None:
    sight = Surveyor(rig, 0.7).survey(frame, mount)
    grid = LocalMap(0.2)
    grid.update(sight, mount, Pose2(), 0.1)
    ObstacleGuard(0.2).look(grid, sight, mount, Pose2(), RouteClock(Trajectory(_STRAIGHT.copy())), 0.1)


def _recognise(tracker: Tracker, tracks: Tracks, image: Image) -> None:
    records = tracker.landmark_map.landmarks[:100].copy()
    matcher = KeyframeMatcher(tracker.rig)
    rows = landmarks_in_view(records, records["id"], tracks.T_world_camera, tracker.rig)
    matcher.see(half_size(image), camera_mount())
    matcher.anywhere(keyframe := MapKeyframe(Pose2(), camera_mount(), compress(half_size(image)), rows))
    matcher.around(keyframe, Pose2(), np.zeros((3, 3)))


def _reckon(rig: StereoRig, mount: Floats, wall: Image) -> None:
    """Unlike images, a wall, a blind stretch, and another wall."""
    tracker = ReckoningTracker(rig, mount, _SMALL)
    seams = 5 * (np.arange(240)[:, None] // 8 % 2)
    bare = np.asarray(np.linspace(90, 130, 326) + seams, np.uint8)
    tracker.track(StereoFrame(0.0, wall[:, :320].copy(), np.flipud(wall)[:, 200:520].copy()), Odometry(0.0, 0, 0, 0))
    for index, view in enumerate([wall, bare, bare, *[np.flipud(wall)] * 12], 1):
        odometry = Odometry(index / 10, 0.1 * min(index, 3) + 1e-4 * index, 0.0, 0.0)
        tracker.track(StereoFrame(odometry.t, view[:, :320].copy(), view[:, 6:326].copy()), odometry)
