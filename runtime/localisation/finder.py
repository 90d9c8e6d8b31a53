"""Where on a taught route a standing robot is. It runs beside the loop, and refuses unless it is sure."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from runtime.core.arrays import Floats, Image, Ints
from runtime.core.geometry import Pose2, invert, rigid, wrap_angle
from runtime.core.limits import Limits
from runtime.errors import Refused
from runtime.localisation.describers import Described, Describer
from runtime.localisation.feed import LandmarkFeed
from runtime.map.route import Fix, TaughtRoute
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame, StereoRig
from runtime.vision.tracker import Tracker

MAX_OFFSET = 0.5
MAX_TURN = math.radians(30)

_CANDIDATES = 8
_RATIO = 0.93
_MIN_AGREEING = 12
_MIN_RECOGNISED = 40
_MIN_CELLS = 7  # of 4 x 3 in the image; a poster that was moved fills fewer
_UPRIGHT = 0.1, 2.0  # metres above the floor. Floors and ceilings repeat their tiles, and so prove no place
_MIN_UPRIGHT = 12
_MIN_UPRIGHT_SHARE = 0.25
_RIVAL = 0.6  # a place with this share of the best one's landmarks is a rival
_SAME_PLACE = 0.4
_AT_THE_END = 0.05
_REFITS, _SETTLED = 4, 0.005  # the last in metres; most fits have settled after three


class _Candidate(NamedTuple):
    fix: Fix
    pose: Pose2
    place: int
    recognised: int


class PlaceFinder:
    """Each describer suggests places, and all suggestions face the same check."""

    def __init__(self, taught: TaughtRoute, *describers: Describer, source: str = "") -> None:
        self.taught = taught
        self._source = source
        self._indexes = [
            (describe, [(pixels, found.astype(np.float16)) for pixels, found in map(describe, taught.view_images)])
            for describe in describers
        ]

    def join(self, frame: StereoFrame, T_base_camera: Floats, limits: Limits) -> tuple[Trajectory, Fix]:
        """The rest of the route, from where the robot stands."""
        fix, pose, place, _ = self.find(frame, T_base_camera)
        nearest = Pose2(*self.taught.path[place])
        offset = math.dist(pose[:2], nearest[:2])
        turn = abs(wrap_angle(pose.yaw - nearest.yaw))
        if offset > MAX_OFFSET or turn > MAX_TURN:
            raise Refused(
                f"the robot is {offset:.2f} m and {math.degrees(turn):.0f} deg from the route: "
                f"move it to within {MAX_OFFSET:g} m and {math.degrees(MAX_TURN):.0f} deg"
            )
        if self.taught.distances(nearest, np.arange(place, len(self.taught.path))).max() < _AT_THE_END:
            raise Refused("the robot is at the end of this route: move it to the start")
        return Trajectory.from_waypoints(self.taught.waypoints_from(place, pose), limits), fix

    def find(self, frame: StereoFrame, T_base_camera: Floats) -> _Candidate:
        guesses = guess_poses(self.taught.rig, frame, *self._indexes)
        checked = (self._verify(frame, view, self.taught.view_poses[view] @ T, T_base_camera) for view, T in guesses)
        candidates = [self._settle(frame, candidate, T_base_camera) for candidate in checked if candidate]
        if not candidates:
            raise Refused("the robot does not recognise this place: put it on the route, facing along it")
        best = max(candidates, key=lambda candidate: candidate.recognised)
        here = [candidate for candidate in candidates if math.dist(candidate.pose[:2], best.pose[:2]) < _SAME_PLACE]
        if any(
            candidate.recognised > _RIVAL * best.recognised
            for candidate in candidates
            if all(candidate is not h for h in here)
        ):
            raise Refused("this view fits two places on the route: move the robot to a more distinctive one")
        # Where the route passes twice, as a loop does at its start, the first pass is meant.
        gaps = [self.taught.distances(candidate.pose, np.array([candidate.place]))[0] for candidate in here]
        near = [candidate for candidate, gap in zip(here, gaps, strict=True) if gap < min(gaps) + MAX_OFFSET]
        first = min(candidate.fix.view for candidate in near)
        return max((candidate for candidate in near if candidate.fix.view <= first + 2), key=lambda c: c.recognised)

    def _settle(self, frame: StereoFrame, first: _Candidate, T_base_camera: Floats) -> _Candidate:
        """Far landmarks alone can pass a pose that is decimetres off. Each fit from there finds more near ones."""
        fits = [first]
        for _ in range(_REFITS):
            last = fits[-1]
            if not (fit := self._verify(frame, last.fix.view, last.fix.T_world_camera, T_base_camera)):
                break
            fits.append(fit)
            if math.dist(fit.pose[:2], last.pose[:2]) < _SETTLED:
                break
        return max(fits, key=lambda fit: fit.recognised)

    def _verify(self, frame: StereoFrame, view: int, guess: Floats, T_base_camera: Floats) -> _Candidate | None:
        """By the tracker itself: enough taught landmarks, all over the image, each to a fraction of a pixel."""
        taught = self.taught
        T_route_world = self.taught.T_route_world
        place = taught.nearest_place(
            Pose2.from_matrix(T_route_world @ guess @ invert(T_base_camera)), taught.view_places[view]
        )
        view = int(np.abs(taught.view_places - place).argmin())
        tracker = Tracker(taught.rig)
        tracker.may_restart = False
        LandmarkFeed(Fix(taught, view, guess), tracker, T_base_camera)
        tracks = tracker.track(frame)
        cells = np.unique(tracks.pixels * [4 / taught.rig.width, 3 / taught.rig.height] // 1, axis=0)
        if len(tracks.ids) < _MIN_RECOGNISED or len(cells) < _MIN_CELLS:
            return None
        points, is_found = tracker.sought()
        heights = points @ T_route_world[2] / points[:, 3]
        upright = is_found[(heights > _UPRIGHT[0]) & (heights < _UPRIGHT[1])]
        if upright.sum() < max(_MIN_UPRIGHT, _MIN_UPRIGHT_SHARE * len(upright)):
            return None
        pose = Pose2.from_matrix(T_route_world @ tracks.T_world_camera @ invert(T_base_camera))
        place = taught.nearest_place(pose, place)
        return _Candidate(Fix(taught, view, tracks.T_world_camera, self._source), pose, place, len(tracks.ids))


def guess_poses(
    rig: StereoRig, frame: StereoFrame, *indexes: tuple[Describer, list[Described]]
) -> list[tuple[int, Floats]]:
    """The likeliest views by each describer, each with T_view_camera, from descriptors and the frame's own depth."""
    half = np.asarray(cv2.pyrDown(frame.left), np.uint8)
    disparities = _disparities(frame.left, frame.right)
    return [guess for describe, views in indexes for guess in _guesses(rig, describe(half), disparities, views)]


def _guesses(rig: StereoRig, seen: Described, disparities: Floats, views: list[Described]) -> list[tuple[int, Floats]]:
    pixels, descriptors = seen
    disparity = disparities[tuple(np.rint(2 * pixels[:, ::-1]).clip(0, [rig.height - 1, rig.width - 1]).astype(int).T)]
    K = np.array([[rig.fx, 0, rig.cx], [0, rig.fy, rig.cy], [0, 0, 1]])
    is_near = disparity > 0.7
    rays = np.column_stack([2 * pixels, np.ones(len(pixels))])[is_near] @ np.linalg.inv(K).T
    points = rays * (rig.fx * rig.baseline / disparity[is_near, None])
    descriptors = descriptors[is_near]

    matches = [_mutual_matches(descriptors, theirs) for _, theirs in views]
    guesses = []
    for view in np.argsort([-len(pairs) for pairs in matches], kind="stable")[: 2 * _CANDIDATES].tolist():
        if len(matches[view]) < _MIN_AGREEING:
            break
        ours, theirs = matches[view].T
        is_solved, turn, shift, agreeing = cv2.solvePnPRansac(
            points[ours],
            2.0 * views[view][0][theirs],
            K,
            np.zeros(4),
            iterationsCount=400,
            reprojectionError=5.0,
            flags=cv2.SOLVEPNP_AP3P,
        )
        if is_solved and len(agreeing) >= _MIN_AGREEING:
            kept = agreeing.ravel()
            turn, shift = cv2.solvePnPRefineLM(
                points[ours[kept]], 2.0 * views[view][0][theirs[kept]], K, np.zeros(4), turn, shift
            )
            guesses.append((len(agreeing), view, rigid(cv2.Rodrigues(turn)[0], shift[:, 0])))
    return [
        (view, T) for _, view, T in sorted(guesses, key=lambda guess: -guess[0])[:_CANDIDATES] if np.isfinite(T).all()
    ]


def _disparities(left: Image, right: Image) -> Floats:
    matcher = cv2.StereoSGBM.create(0, 64, 7, 8 * 49, 32 * 49, uniquenessRatio=10)
    padded = (np.pad(image, ((0, 0), (64, 0))) for image in (left, right))
    return np.asarray(matcher.compute(next(padded), next(padded))[:, 64:] / 16, float)


def _mutual_matches(ours: Floats, theirs: Floats) -> Ints:
    """Pairs that choose each other, and clearly."""
    if min(len(ours), len(theirs)) < 2:
        return np.zeros((0, 2), int)
    likeness = ours @ theirs.astype(np.float32).T
    rows = np.arange(len(ours))
    partner = likeness.argmax(axis=1)
    chooser = likeness.argmax(axis=0)
    best = likeness[rows, partner]
    likeness[rows, partner] = -1
    is_clear = 1 - best < _RATIO**2 * (1 - likeness.max(axis=1))
    return np.asarray(np.column_stack([rows, partner])[is_clear & (chooser[partner] == rows)])
