"""Keeps the follower on a leg as the looks place it, and learns new looks on the way."""

import math

from runtime.control.limiter import clip
from runtime.control.step import Step
from runtime.core.geometry import Pose2
from runtime.follower import Follower
from runtime.localisation.bearings import LONGEST_BLIND, Bearings
from runtime.localisation.leg_filter import LegFilter
from runtime.map.queries import Leg
from runtime.map.topometric import TopometricPose
from runtime.mapping.learner import GOOD_SHARE, Learner, take_snapshot
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame

NEW_WAY_SPEED = 0.25  # m/s in a direction that it has no looks of

_GAIN, _MOST_SHIFT, _MOST_TURN = 0.2, 0.004, 0.004  # of a correction in one frame: share, metres and radians
_ON_THE_PATH = 0.15  # metres; it learns nothing on a detour
_TRUE_JUNCTION = 0.04  # metres of slack; across more, a correction tells of the junction and not of the drift


class LegKeeper:
    def __init__(self, follower: Follower, bearings: Bearings) -> None:
        self._follower = follower
        self._bearings = bearings
        self._localiser = LegFilter(follower.rig)
        self.learner = Learner()
        self.fixes = 0
        self.travelled = Pose2()  # its own sum, so that a replay gives the very same numbers
        self._piece = ""
        self._place_share = 0.0
        self._deviation = 0.0
        self._certain_at = 0  # the number of the newest fix that the place's own look made certain

    @property
    def leg(self) -> Leg | None:
        return self._localiser.leg

    @property
    def pose(self) -> Pose2:
        return self._localiser.pose

    @property
    def metres(self) -> float:
        return float(self.leg.metres[self._localiser.cursor]) if self.leg else 0.0

    @property
    def unmatched(self) -> float:
        return self._localiser.unmatched

    def is_confirmed(self, fixes: int) -> bool:
        """Twice since there were so many; and at a place, by its own look."""
        return self.fixes >= fixes + 2 and (self._certain_at > fixes or not (self.leg and self.leg.ending == "place"))

    def is_cruising(self, step: Step) -> bool:
        """A new leg can then take over unnoticed."""
        return step.v > 0.1 and abs(step.omega) < 0.25 and not self._follower.is_wary

    def ahead(self, metres: float) -> TopometricPose | None:
        if not (leg := self.leg):
            return None
        index = int(leg.metres.searchsorted(self.metres + min(metres, 1.5)))
        return self._localiser.whereabouts(leg, min(index, len(leg.metres) - 1))

    def set_off(self, leg: Leg, route: Trajectory, pose: Pose2, start: TopometricPose, step: Step) -> None:
        self._localiser.take(leg, pose, start)
        self._place_share = 0.0
        self._certain_at = 0
        self._follower.start_at(route, pose, step)

    def drop_leg(self) -> None:
        self._localiser.leg = None
        self._localiser.unmatched = 0.0
        self.learner.forget()

    def observe(self, step: Step, frame: StereoFrame | None) -> None:
        localiser = self._localiser
        tracks = step.tracks
        motion = self._bearings.motion
        self.travelled = self.travelled @ motion
        if self._bearings.whereabouts is None:
            self.drop_leg()
        if not (leg := localiser.leg):
            return
        localiser.advance(leg, motion, bool(tracks and tracks.is_reckoned))
        if leg.is_new[localiser.cursor]:  # what it matched before it turned round is of no use in this direction
            self.learner.best_share = 0.0
        is_due = self.learner.is_due(motion)
        if frame and tracks and not tracks.lost:
            self._match(leg, frame, step)
            if is_due and math.dist(localiser.pose[:2], leg.points[localiser.cursor]) < _ON_THE_PATH:
                self.learner.add(localiser.whereabouts(leg), step, take_snapshot(self._follower.tracker, frame, step))
            self._nudge(step)
        self._bearings.whereabouts = localiser.whereabouts(leg) if localiser.dead_reckoned < LONGEST_BLIND else None
        self._follower.speed_cap = NEW_WAY_SPEED if leg.is_new[localiser.cursor] else math.inf

    def renew_place(self, step: Step, frame: StereoFrame | None) -> None:
        """For a robot that has settled on a place, and only while the place's own looks still vouch for that.

        A faint match may be 20 cm off, and a look that it placed would move the place for good.
        """
        if self.leg and frame and self._certain_at and self._place_share < GOOD_SHARE:
            where = self._localiser.whereabouts(self.leg)
            self.learner.add(where, step, take_snapshot(self._follower.tracker, frame, step))
            self.learner.anchor(Pose2(), 0.0, self._deviation)

    def _match(self, leg: Leg, frame: StereoFrame, step: Step) -> None:
        localiser = self._localiser
        before = self._localiser.pose
        if not (found := localiser.match(leg, frame.left, step.T_base_camera)):
            return
        post = found.post
        correction = before.inverse() @ localiser.pose
        if post.route == self._piece or post.edge_sigma < _TRUE_JUNCTION:
            self.learner.anchor(correction, localiser.dead_reckoned, found.deviation)
        else:
            self.learner.cross(self._piece, post.route, correction, localiser.dead_reckoned, found.deviation)
        self.learner.best_share = max(self.learner.best_share, found.share)
        localiser.dead_reckoned = localiser.unmatched = 0.0
        self._piece = post.route
        self._deviation = found.deviation
        self.fixes = self.fixes + 1
        if post.route == leg.routes[leg.route_of[-1]]:
            self._place_share = max(self._place_share, found.share)
            self._certain_at = self.fixes if found.is_certain else self._certain_at

    def _nudge(self, step: Step) -> None:
        """A little in each frame, so that the steering stays smooth."""
        if self._follower.is_active:
            x, y, yaw = (_GAIN * value for value in step.pose.inverse() @ self.pose)
            nudge = Pose2(clip(x, _MOST_SHIFT), clip(y, _MOST_SHIFT), clip(yaw, _MOST_TURN))
            self._follower.shift_route(step.pose @ nudge @ step.pose.inverse())
