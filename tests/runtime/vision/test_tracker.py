import math

import numpy as np
import pytest

from hal.sim.camera import IDEAL
from hal.sim.worlds import WORLDS
from runtime import InputError, StereoFrame, StereoRig, Tracker, TrackerSettings
from runtime.core.geometry import Pose2, invert
from runtime.values import Odometry
from runtime.vision.reckoning import ReckoningTracker
from tests.scenes import tripod, true_points, world


class Walk:
    """A tracker with no odometry, carried through a world."""

    def __init__(self, name="office", settings=None, seed=20, **options):
        self.camera, self.scene = tripod(name, seed, **options), world(name, seed)
        self.tracker, self.t, self.pose = Tracker(self.camera.rig, settings=settings), 0.0, Pose2()

    def go(self, goal, frames):
        start = self.pose
        for index in range(1, frames + 1):
            self.t, self.pose = self.t + 1 / 30, start.toward(goal, index / frames)
            self.tracks = self.tracker.track(self.camera.photograph(self.t, self.pose))
        return self

    def landmarks(self):
        points = true_points(self.camera, self.scene, self.pose, self.tracks.pixels, self.t)
        return dict(zip(self.tracks.ids.tolist(), points, strict=True))

    def position_error(self):
        mount = self.camera.T_base_camera
        return math.dist((mount @ self.tracks.T_world_camera @ invert(mount))[:3, 3], (*self.pose[:2], 0))

    def returned_and_wrong(self, before):
        """Shares: of the earlier landmarks now in view that are back, and of those that sit elsewhere."""
        rig, T = self.camera.rig, invert(self.camera.true_pose(self.t, self.pose))
        q = np.array(list(before.values())) @ T[:3, :3].T + T[:3, 3]
        expected = dict(zip(before, q[:, :2] / q[:, 2:] * rig.fx + [rig.cx, rig.cy], strict=True))
        in_view = {key for key, (u, v) in expected.items() if 0 <= u < rig.width and 0 <= v < rig.height}
        seen = dict(zip(self.tracks.ids.tolist(), self.tracks.pixels, strict=True))
        wrong = [math.dist(seen[key], expected[key]) > 3 for key in seen.keys() & expected.keys()]
        return len(in_view & seen.keys()) / len(in_view), np.mean(wrong)


@pytest.mark.parametrize("name", WORLDS)
@pytest.mark.parametrize(("camera", "frames", "most_wrong"), [(IDEAL, 3, 0.01), ({"floor_gloss": 0}, 12, 0.05)])
def test_ids_return_after_a_blackout_of_one_second(name, camera, frames, most_wrong):
    """On a matt floor, since the scorer cannot tell where a mirrored landmark is."""
    shares = []
    for seed in (20, 21):  # one view has some 60 landmarks, so each is nearly 2 % of it
        walk = Walk(name, blackouts=[(1.01, 1.0)], seed=seed, **camera).go(Pose2(), 1).go(Pose2(0.3), 29)
        before = walk.landmarks()
        assert "dark" in walk.go(Pose2(0.55, 0.03, 0.2), 30).tracks.reason
        # An automatic exposure has opened in the dark, and takes a third of a second to come back.
        shares.append(walk.go(Pose2(0.58, 0.03, 0.2), frames).returned_and_wrong(before))
        assert walk.position_error() < 0.01
    returned, wrong = np.mean(shares, axis=0)
    assert returned >= 0.8
    assert wrong < most_wrong


@pytest.mark.parametrize("name", WORLDS)
def test_ids_return_after_looking_away(name):
    walk = Walk(name).go(Pose2(), 1).go(Pose2(0.3), 20)
    before = walk.landmarks()
    returned, wrong = walk.go(Pose2(0.3, 0, math.pi / 2), 50).go(Pose2(0.3), 50).returned_and_wrong(before)
    assert returned >= 0.7
    assert wrong < 0.01


@pytest.mark.parametrize(
    "rig", [StereoRig(848, 480, 425, 425, 421, 236, 0.095), StereoRig(321, 243, 200, 205, 160, 120, 0.1)]
)
def test_sizes_come_from_the_rig(rig):
    assert Walk(rig=rig).go(Pose2(), 1).go(Pose2(0.6, 0.1, 0.3), 30).position_error() < 0.01


def test_landmarks_cover_the_image():
    pixels = Walk().go(Pose2(), 1).tracks.pixels
    assert np.histogram2d(*pixels.T, bins=3, range=[[0, 640], [0, 480]])[0].min() >= 4


def test_the_map_is_bounded_and_ids_are_not_reused():
    walk, highest = Walk(settings=TrackerSettings(map_size=1200, landmarks=400)).go(Pose2(), 1), 0
    for step in range(1, 9):
        walk.go(Pose2(0.3 * step, 0, 1.5 * step), 20)
        highest = max(highest, walk.tracks.ids.max())
        assert not walk.tracks.lost
    assert walk.tracker.map_size <= 1200 < highest


def test_it_says_why_it_is_lost():
    camera = tripod()
    frame, grey = camera.photograph(0, Pose2()), np.full((480, 640), 128, np.uint8)
    for left, right, cause in (
        (grey, grey, "texture"),
        (grey + 127, grey + 127, "overexposed"),
        (frame.right, frame.left, "swapped"),
    ):
        assert cause in Tracker(camera.rig).track(StereoFrame(0.0, left, right)).reason
    with pytest.raises(InputError, match=r"left image is uint8 \(480, 640, 3\)"):
        Tracker(camera.rig).track(StereoFrame(0.0, np.dstack([grey] * 3), grey))


def test_a_bent_camera_costs_scale_only_until_its_offset_is_learned():
    walk = Walk(disparity_error=0.2).go(Pose2(), 1).go(Pose2(1.5), 75)
    before = walk.tracks.T_world_camera[2, 3]
    assert walk.go(Pose2(2.5), 50).tracks.T_world_camera[2, 3] - before == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("kind", [Tracker, ReckoningTracker])
def test_mapping_in_the_pause_between_frames_changes_no_pose(kind):
    camera, mapped_early = tripod(), 0
    plain, early = (kind(camera.rig, camera.T_base_camera) for _ in range(2))
    for index in range(20):
        pose = Pose2.arc(0.03 * index, 0.03 * index)
        inputs = camera.photograph(index / 30, pose), Odometry(index / 30, *pose)
        assert (early.track(*inputs).T_world_camera == plain.track(*inputs).T_world_camera).all()
        early.use_pause()
        early.use_pause()
        mapped_early += early.map_size > plain.map_size
    assert mapped_early >= 3
