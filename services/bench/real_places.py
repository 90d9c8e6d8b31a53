"""The global localiser on real images, beside descriptor matching as a baseline.

The localiser expects a base on a floor, and these cameras fly or are carried. So each frame's true height and tilt
serve as its mount, which leaves the position and heading on the floor to be found. The baseline needs no such help.
"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, camera_mount, invert, rigid
from runtime.errors import InputError
from runtime.localisation.global_localiser import prior_along, weigh_evidence
from runtime.localisation.matcher import KeyframeMatcher
from runtime.map.keyframes import MapKeyframe, compress, half_size, landmarks_in_view
from runtime.map.paths import distances_to, metres_along, turn_between
from runtime.map.queries import Search
from runtime.map.route import TURN_RADIUS
from runtime.planning.repeat import map_of_route
from runtime.values import StereoFrame, StereoRig
from runtime.vision.tracker import Tracker
from services.bench.describers import Describer, XFeat, sift
from services.bench.descriptor_matching import guess_pose
from services.bench.posed_frames import PosedFrames, read_posed_frames
from services.bench.runner import Result

_SPACING = 0.8  # metres from every other map keyframe, with turns counted as in teaching
_FEWEST_BETWEEN = 2  # frames between two map keyframes, so that a fast recording leaves some to query
_MOST_QUERIES = 40
_BELOW_THE_FLOOR = 5  # per cent of the landmarks, since no recording says where its floor is
_RIGHT = 0.2  # metres on the floor from the true position

Localiser = Callable[[StereoFrame, Floats], Pose2 | None]  # of a frame and its mount


def compare_on_recording(path: Path, model: Path | None) -> Result:
    """By kind of query and by method: how many frames are placed rightly, wrongly, and not at all."""
    describers: dict[str, Describer] = {"SIFT": sift} | ({"XFeat": XFeat(model)} if model else {})
    recording = read_posed_frames(path)
    if len(recording.frames) <= _FEWEST_BETWEEN:
        raise InputError(f"{path} has too few frames that can be tracked: use a longer recording")
    bases, mounts = _on_a_floor(recording)
    views = _choose_views(bases)
    methods = _our_methods(recording, views, bases, mounts)
    for name, describe in describers.items():
        methods[name] = _baseline(recording, views, [bases[view].matrix() @ mounts[view] for view in views], describe)
    others = [index for index in range(len(bases)) if index not in views]
    queries = others[:: math.ceil(len(others) / _MOST_QUERIES)]
    changes: dict[str, Callable[[StereoFrame], StereoFrame]] = {
        "as recorded": lambda frame: frame,
        "relit": partial(_relit, np.random.default_rng(0)),
        "mirrored": _mirrored,
    }
    result: Result = {case: {name: {"right": 0, "wrong": 0, "refused": 0} for name in methods} for case in changes}
    for case, change in changes.items():
        for index in queries:
            frame = change(recording.frames[index])
            for name, localise in methods.items():
                pose = localise(frame, mounts[index])
                is_right = pose and case != "mirrored" and math.dist(pose[:2], bases[index][:2]) < _RIGHT
                result[case][name]["right" if is_right else "wrong" if pose else "refused"] += 1
    return result


def _on_a_floor(recording: PosedFrames) -> tuple[list[Pose2], list[Floats]]:
    """Splits each camera pose into a base's pose and a mount. The floor's normal is the images' mean up."""
    poses = recording.poses
    up = -poses[:, :3, 1].mean(axis=0)
    up /= np.linalg.norm(up)
    left = np.cross(up, poses[0, :3, 2])
    left /= np.linalg.norm(left)
    heights = [
        (Tracker(recording.rig).track(frame).points @ T[:3, :3].T + T[:3, 3]) @ up
        for frame, T in zip(recording.frames[::10], poses[::10], strict=True)
    ]
    origin = np.percentile(np.concatenate(heights), _BELOW_THE_FLOOR) * up
    cameras = invert(rigid(np.column_stack([np.cross(left, up), left, up]), origin)) @ poses
    bases = [Pose2.from_matrix(T @ invert(camera_mount())) for T in cameras]
    return bases, [base.inverse().matrix() @ T for base, T in zip(bases, cameras, strict=True)]


def _choose_views(bases: list[Pose2]) -> list[int]:
    """A spot that is passed again gets no new one, so later passes are localised against the first."""
    views = [0]
    for index, base in enumerate(bases):
        known = np.array([bases[view] for view in views])
        gap = (distances_to(known, base) + TURN_RADIUS * turn_between(known[:, 2], base.yaw)).min()
        if gap > _SPACING and index > views[-1] + _FEWEST_BETWEEN:
            views.append(index)
    return views


def _our_methods(
    recording: PosedFrames, views: list[int], bases: list[Pose2], mounts: list[Floats]
) -> dict[str, Localiser]:
    rig = recording.rig
    matcher = KeyframeMatcher(rig)
    keyframes = [_keyframe(rig, recording.frames[view], bases[view], mounts[view]) for view in views]
    site_map = map_of_route(matcher, "recording", np.array(bases), np.array(views), keyframes)

    def accepted(prior: float, frame: StereoFrame, mount: Floats) -> Pose2 | None:
        start = weigh_evidence(site_map, matcher, Search(rig, mount, frame.left), prior).start
        return start.pose if start else None

    def best_hypothesis(frame: StereoFrame, mount: Floats) -> Pose2 | None:
        return next(
            (each.start.pose for each in weigh_evidence(site_map, matcher, Search(rig, mount, frame.left)).evidence),
            None,
        )

    return {
        "go": partial(accepted, 0.0),
        "repeat": partial(accepted, prior_along(metres_along(np.array(bases))[-1])),
        "best hypothesis": best_hypothesis,
    }


def _keyframe(rig: StereoRig, frame: StereoFrame, base: Pose2, mount: Floats) -> MapKeyframe:
    """Its depths come from this one stereo pair."""
    tracker = Tracker(rig)
    tracks = tracker.track(frame)
    records = tracker.landmark_map.landmarks[np.isin(tracker.landmark_map.landmarks["id"], tracks.ids)]
    landmarks = landmarks_in_view(records, records["id"], tracks.T_world_camera, rig)
    return MapKeyframe(base, mount, compress(half_size(frame.left)), landmarks)


def _baseline(recording: PosedFrames, views: list[int], cameras: list[Floats], describe: Describer) -> Localiser:
    described = [describe(half_size(recording.frames[view].left)) for view in views]

    def localise(frame: StereoFrame, mount: Floats) -> Pose2 | None:
        guess = guess_pose(recording.rig, frame, describe, described)
        return Pose2.from_matrix(cameras[guess[0]] @ guess[1] @ invert(mount)) if guess else None

    return localise


def _relit(random: np.random.Generator, frame: StereoFrame) -> StereoFrame:
    """With made-up hard shadows, another gamma, and noise."""
    shadows = cv2.resize(random.uniform(-1, 1, (5, 7)), frame.left.shape[::-1], interpolation=cv2.INTER_CUBIC)
    light = 0.4 + 0.3 * np.tanh(8 * shadows)
    gamma = random.uniform(0.7, 1.5)
    left, right = (
        (255 * (image / 255) ** gamma * light + random.normal(0, 4, image.shape)).clip(0, 255).astype(np.uint8)
        for image in (frame.left, frame.right)
    )
    return StereoFrame(frame.t, left, right)


def _mirrored(frame: StereoFrame) -> StereoFrame:
    """A scene of the same kind that is on no map, so any answer is wrong."""
    return StereoFrame(frame.t, frame.right[:, ::-1].copy(), frame.left[:, ::-1].copy())
