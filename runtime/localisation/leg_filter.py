"""The robot's pose on a leg: the tracker's steps, corrected by the looks along the way, in a Kalman filter."""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, Image
from runtime.core.geometry import Pose2, wrap_angle
from runtime.localisation.matcher import KeyframeMatcher
from runtime.localisation.registration import Registration
from runtime.map.keyframes import half_size
from runtime.map.queries import Leg, PathKeyframe
from runtime.map.topometric import TopometricPose
from runtime.values import StereoRig
from runtime.vision.estimate import carried

_PERIOD = 3  # frames between two matches; the tracker drifts by far less than a millimetre in between
_SEARCH_PERIOD = 12  # frames between two wide searches
_ADRIFT, _UPRIGHT_IF_ADRIFT = 0.07, 5.0  # metres of deviation, and the upright evidence that it then needs
_PLAIN_SHARE = 0.6  # of a look's landmarks; where so many are clear, no other pose need be sought
_LEARNED = 0.6  # metres by which a learned look counts as further off, so that errors in it are never confirmed
# Variances of x, y and yaw that the tracker adds for each metre, and for each radian.
_PER_METRE = np.square([0.008, 0.004, 0.003])
_PER_RADIAN = np.square([0.004, 0.004, 0.004])
_RECKONED = 16.0  # times as much, by the wheels
_AT_REST = np.square([5e-4, 5e-4, 3e-4])  # for each match, since all matches of one look share its error
_LOOK_ERROR = np.square([0.003, 0.003, 0.002])
_GATE = 16.0  # squared Mahalanobis distance
_CORRELATION = 2.0  # landmarks share errors, so together they know less than their sum
_LEAP = 0.12  # metres
_BALANCE, _BALANCE_TO_LEAP = 0.25, 0.5  # fixes on moved shadows had about 0.1, and a few up to 0.4
_MOST_OFFSET, _MOST_TURN = 1.5, 0.35  # metres and radians, up to which a sure fix is believed past the gate
# In a bare corridor even those can slide along its edges. So this many must agree, with no plain one between them.
# The winner of a wide search counts twice.
_DISSENTS, _SAME_DISSENT = 4, 0.08  # the last in metres
_LONG_BLIND = 1.5  # metres
_REACH, _REACH_YAW, _WINDOW = 1.3, 0.75, 2.0  # from a look: metres, radians, and metres along the leg
_LOOKING_AHEAD = 5  # points
_CATCHING_UP = 3.0  # metres more of the leg for each metre that it is off the present point


class Correction(NamedTuple):
    post: PathKeyframe  # what it went by
    share: float  # of that look, which is still there
    deviation: float  # metres by which the pose may now be off the taught path
    is_certain: bool  # the fix was sure, and no other pose near the look fits better


class LegFilter:
    def __init__(self, rig: StereoRig) -> None:
        self._matcher = KeyframeMatcher(rig)
        self._frames = 0
        self._search_at = 0
        self.pose = Pose2()
        self.cursor = 0
        self.leg: Leg | None = None
        self._P: Floats = np.diag(np.square([0.02, 0.02, 0.02]))
        self._poses = np.zeros((0, 3))
        self._metres = np.zeros(0)
        self._trust = np.zeros(0)
        self.dead_reckoned = self.unmatched = 0.0  # metres since the last match, and those of them that had looks
        self._piece = ""
        self._has_looks = False
        self._matched_at = self._old_slack = 0.0  # metres along the leg; and of junctions on legs since that match
        self._dissent: tuple[int, Floats] = 0, np.zeros(3)  # matches in a row past the gate, and the last one's offset

    def take(self, leg: Leg, pose: Pose2, start: TopometricPose) -> None:
        if self.leg is None:
            self.dead_reckoned = start.dead_reckoned
            self._piece = start.route
            self._old_slack = 0.0
            self._P += np.diag(_PER_METRE * start.dead_reckoned * (1 + start.dead_reckoned))
        else:
            self._old_slack = self._slack_up_to(self.leg, self.leg.metres[self.cursor])
        self.leg = leg
        self.pose = pose
        self.cursor = 0
        self._matched_at = 0.0
        self._poses = np.reshape([post.keyframe.pose for post in leg.keyframes], (-1, 3))
        self._metres = np.array([post.metres for post in leg.keyframes])
        self._trust = np.ones(len(leg.keyframes))
        self._follow_points(leg)

    def whereabouts(self, leg: Leg, index: int | None = None) -> TopometricPose:
        """Of the robot, or of a point of the leg."""
        at, pose = (self.cursor, self.pose) if index is None else (index, Pose2(*leg.points[index].tolist()))
        frame = Pose2(*leg.frames[at].tolist())
        return TopometricPose(
            leg.routes[leg.route_of[at]], float(leg.along[at]), frame.inverse() @ pose, self.dead_reckoned
        )

    def advance(self, leg: Leg, motion: Pose2, is_reckoned: bool) -> None:
        distance = abs(motion.x) if abs(motion.x) > 0.001 else 0.0
        F = carried(motion)
        self.pose = self.pose @ motion
        self._P = F @ self._P @ F.T
        self._P.flat[::4] += (_PER_METRE * distance + _PER_RADIAN * abs(motion.yaw)) * (_RECKONED if is_reckoned else 1)
        self.dead_reckoned = self.dead_reckoned + distance
        self.unmatched = self.unmatched + distance * self._has_looks
        self._follow_points(leg)

    def match(self, leg: Leg, image: Image, T_base_camera: Floats) -> Correction | None:
        """Corrects the pose, on some frames."""
        self._frames += 1
        if self._frames % _PERIOD or (index := self._choose(leg)) is None:
            return None
        post = leg.keyframes[index]
        P = self._P + np.diag(_AT_REST)
        if post.route != self._piece:
            post = post._replace(edge_sigma=max(post.edge_sigma, self._slack_up_to(leg, post.metres)))
            P += np.diag(np.square([post.edge_sigma, post.edge_sigma, post.edge_sigma / 3 + 0.01]))
        self._matcher.see(half_size(image), T_base_camera)
        doubt = (P[0, 0] + P[1, 1]) / _ADRIFT**2
        fix = self._matcher.around(post.keyframe, self.pose, P / max(doubt, 1.0))
        is_unrivalled = fix.is_sure and fix.share > _PLAIN_SHARE
        votes = 1
        is_in_doubt = doubt > 1 or self.dead_reckoned > _LONG_BLIND or self._is_goal(leg, post)
        if is_in_doubt and not is_unrivalled and self._frames >= self._search_at:
            is_unrivalled = True
            self._search_at = self._frames + _SEARCH_PERIOD
            if (rival := self._matcher.elsewhere(post.keyframe)) and rival.outweighs(fix):
                fix = rival
                votes = 2
                self._search_at = self._frames
        fix = self._matcher.sharpened(post.keyframe, fix) if self._is_goal(leg, post) else fix
        self._trust += 0.03 * (1 - self._trust)
        self._trust[index] = fix.trust
        # Over so wide a doubt, floor and ceiling tiles fit at the wrong period too.
        is_acceptable = fix.is_usable and (doubt <= 1 or (is_unrivalled and fix.upright > _UPRIGHT_IF_ADRIFT))
        if not (is_acceptable and self._correct(fix, P, post.keyframe.sigma, votes)):
            self._trust[index] *= not post.keyframe.sigma  # a taught look is heard again, and may yet convince
            return None
        self._old_slack *= post.route == self._piece
        self._piece = post.route
        self._matched_at = post.metres
        deviation = math.sqrt(post.keyframe.sigma**2 + self._P[0, 0] + self._P[1, 1])
        return Correction(post, fix.share, deviation, is_unrivalled and fix.is_sure)

    def _slack_up_to(self, leg: Leg, metres: float) -> float:
        """Of the loosest junction since the last match, which may have led over a piece that gave none."""
        passed = (post for post in leg.keyframes if self._matched_at <= post.metres <= metres)
        return max([self._old_slack, *(post.edge_sigma for post in passed if post.route != self._piece)])

    def _choose(self, leg: Leg) -> int | None:
        """The nearest look that has served well. Taught ones come first, and above all a place's own."""
        best: tuple[float, int | None] = math.inf, None
        for index in np.flatnonzero(np.abs(self._metres - leg.metres[self.cursor]) < _WINDOW).tolist():
            post = leg.keyframes[index]
            x, y, yaw = self._poses[index].tolist()
            distance = math.hypot(x - self.pose.x, y - self.pose.y)
            turn = abs(wrap_angle(yaw - self.pose.yaw))
            if distance < _REACH and turn < _REACH_YAW:
                is_goal = self._is_goal(leg, post) and distance < 0.8
                hearsay = _LEARNED * (post.keyframe.sigma > 0) + 20 * post.keyframe.sigma
                cost = distance + 1.2 * turn + 1.5 * (1 - self._trust[index]) + hearsay - is_goal
                best = min(best, (cost, index))
        self._has_looks = best[1] is not None
        return best[1]

    @staticmethod
    def _is_goal(leg: Leg, post: PathKeyframe) -> bool:
        return leg.ending == "place" and post.route == leg.routes[leg.route_of[-1]]

    def _correct(self, fix: Registration, P: Floats, deviation: float, votes: int) -> bool:
        offset = np.array(self.pose.inverse() @ fix.pose)
        R = _CORRELATION * fix.covariance + np.diag(_LOOK_ERROR + np.square([0.3 * deviation] * 2 + [0.1 * deviation]))
        is_past_gate = offset @ np.linalg.solve(P + R, offset) > _GATE
        if deviation and not self._believes_learned(fix, math.hypot(*offset[:2]), is_past_gate):
            return False
        if is_past_gate:
            if not self._is_convincing(fix, offset, votes):
                return False
            P = P + np.diag(offset**2)
        if fix.is_sure:
            self._dissent = 0, offset
        gain = P @ np.linalg.inv(P + R)
        self.pose = self.pose @ Pose2(*(gain @ offset).tolist())
        self._P = (gain @ R + R @ gain.T) / 2
        return True

    def _believes_learned(self, fix: Registration, distance: float, is_past_gate: bool) -> bool:
        """If a learned look misleads, every look that is learned from there on is wrong too."""
        if distance < _LEAP:
            return fix.balance > _BALANCE
        return fix.is_sure and fix.balance > _BALANCE_TO_LEAP and (self.dead_reckoned > _LONG_BLIND or not is_past_gate)

    def _is_convincing(self, fix: Registration, offset: Floats, votes: int) -> bool:
        if not (fix.is_sure and math.hypot(*offset[:2]) < _MOST_OFFSET and abs(offset[2]) < _MOST_TURN):
            return False
        count, last = self._dissent
        self._dissent = votes + count * (math.dist(offset[:2], last[:2]) < _SAME_DISSENT), offset
        return self._dissent[0] >= _DISSENTS

    def _follow_points(self, leg: Leg) -> None:
        """Only a little ahead, since a leg may come back the same way; but past a hook that the robot has cut."""
        while True:
            reach = leg.metres[self.cursor] + _CATCHING_UP * math.dist(leg.points[self.cursor], self.pose[:2])
            end = max(self.cursor + _LOOKING_AHEAD, int(leg.metres.searchsorted(reach)))
            offsets = leg.points[self.cursor : end] - self.pose[:2]
            if not (ahead := int((offsets * offsets).sum(axis=1).argmin())):
                return
            self.cursor += ahead
