"""New experiences, where the map keyframes no longer serve or face the other way. The taught path never moves.

A new keyframe waits until the robot recognises something again. It then takes its share of the drift that this reveals,
so that a stretch of dead reckoning is anchored at both ends.
"""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.geometry import Pose2, wrap_angle
from runtime.localisation.state import Correction, Localisation, OnLeg
from runtime.map.keyframes import Snapshot, half_size, landmarks_in_view
from runtime.map.queries import Experience
from runtime.map.topometric import TopometricPose
from runtime.odometry.state import OdometryState, TrackedFrame

SPACING = 0.9  # metres between learned keyframes
_GOOD_SHARE = 0.45  # of a keyframe's landmarks; with fewer found, a new experience is due
_ON_THE_PATH = 0.15  # metres; it learns nothing on a detour
_FEWEST = 25  # landmarks
_SETTLED = 3  # sightings of a landmark
_DRIFT = 0.003  # metres of sigma for each metre from the nearer anchor
_LEAST_SIGMA = 0.004  # metres, for each generation
_MOST_SIGMA = 0.06  # metres; it bounds how far keyframes that were learned from learned ones can wander
_MOST_WAITING = 40


class _Waiting(NamedTuple):
    experience: Experience
    heading: float  # in the odom frame


def take_snapshot(seen: TrackedFrame) -> Snapshot:
    records = seen.landmarks.landmarks[np.isin(seen.landmarks.landmarks["id"], seen.tracks.ids)]
    settled = records[records["hits"] >= _SETTLED]
    records = settled if len(settled) >= _FEWEST else records
    rows = landmarks_in_view(records, records["id"], seen.tracks.T_world_camera, seen.rig)
    return Snapshot(half_size(seen.frame.left), rows)


class Learner:
    def __init__(self) -> None:
        self._waiting: list[_Waiting] = []
        self._ready: list[Experience] = []
        self._before = Localisation()
        self._since = 0.0  # metres since the last keyframe was due
        self._best_share = 0.0  # in them
        self._anchor_sigma = 0.0

    def update(self, odometry: OdometryState, localisation: Localisation) -> tuple[Experience, ...]:
        """Gives what is ready to be stored, at the end of a leg or at rest."""
        before = self._before
        self._before = localisation
        has_left_leg = localisation.task is not before.task
        if has_left_leg and before.on_leg and before.pose:
            self._renew_place(before.on_leg, before.pose, odometry)
        on_leg = localisation.on_leg
        if on_leg and localisation.pose and on_leg.leg.ending != "route":
            self._learn(on_leg, localisation.pose, odometry)
        else:
            self._waiting = []
        if odometry.distance and not has_left_leg:
            return ()
        ready = tuple(self._ready)
        self._ready = []
        return ready

    def _learn(self, on_leg: OnLeg, pose: TopometricPose, odometry: OdometryState) -> None:
        if on_leg.correction:
            self._anchor(on_leg.correction, odometry.pose.yaw)
            self._best_share = max(self._best_share, on_leg.correction.share)
        if on_leg.is_new_way:  # what it matched before it turned round is of no use in this direction
            self._best_share = 0.0
        self._since += odometry.motion.x
        if self._since >= SPACING:
            is_on_the_path = math.dist(on_leg.pose[:2], on_leg.leg.points[on_leg.point]) < _ON_THE_PATH
            if self._best_share < _GOOD_SHARE and is_on_the_path:
                self._add(pose, odometry)
            self._since = 0.0
            self._best_share = 0.0

    def _renew_place(self, on_leg: OnLeg, pose: TopometricPose, odometry: OdometryState) -> None:
        """Only while the place's own keyframes still vouch for the pose.

        A faint match may be 20 cm off, and a keyframe that it placed would move the place for good.
        """
        if on_leg.is_on_the_place and on_leg.is_confirmed and on_leg.goal_share < _GOOD_SHARE:
            self._add(pose, odometry)
            self._anchor(Correction(Pose2(), 0.0, on_leg.sigma, 0.0, pose.route, ""), odometry.pose.yaw)

    def _add(self, pose: TopometricPose, odometry: OdometryState) -> None:
        snapshot = odometry.seen and take_snapshot(odometry.seen)
        if snapshot and len(snapshot.landmarks) >= _FEWEST and len(self._waiting) < _MOST_WAITING:
            self._waiting.append(_Waiting(Experience(pose, odometry.T_base_camera, snapshot, 0.0), odometry.pose.yaw))

    def _anchor(self, correction: Correction, heading: float) -> None:
        for experience, heading_then in self._waiting:
            if (anchoring := share_of(correction, experience.where)) is None:
                continue
            share, unanchored = anchoring
            x, y, yaw = experience.where.pose
            dx, dy, _ = Pose2(yaw=yaw + heading - heading_then) @ correction.offset
            pose = Pose2(x + share * dx, y + share * dy, wrap_angle(yaw + share * correction.offset.yaw))
            inherited = (1 - share) * self._anchor_sigma + share * correction.sigma
            if (sigma := math.hypot(inherited, _DRIFT * unanchored, _LEAST_SIGMA)) < _MOST_SIGMA:
                self._ready.append(experience._replace(where=experience.where._replace(pose=pose), sigma=sigma))
        self._waiting = []
        self._anchor_sigma = correction.sigma


def share_of(correction: Correction, where: TopometricPose) -> tuple[float, float] | None:
    """How much of the correction a keyframe takes, and its metres from the anchor that it hangs on.

    Past a loose edge the correction is that edge's error, so each keyframe hangs on the end that is on its own route.
    """
    behind = where.dead_reckoned
    ahead = max(correction.dead_reckoned - behind, 0.0)
    if not correction.crossed_from:
        return min(behind / max(correction.dead_reckoned, 1e-6), 1.0), min(behind, ahead)
    return {correction.crossed_from: (0.0, behind), correction.route: (1.0, ahead)}.get(where.route)
