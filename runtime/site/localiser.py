"""The robot's pose on a leg: the tracker's steps, corrected by the looks along the way, in a Kalman filter."""

import math
from typing import NamedTuple

import numpy as np

from runtime.arrays import Floats, Image
from runtime.geometry import Pose2, wrap_angle
from runtime.site.fix import Fix
from runtime.site.matcher import LookMatcher
from runtime.site.questions import Leg, Signpost
from runtime.taught.looks import half_size
from runtime.taught.whereabouts import Whereabouts
from runtime.values import StereoRig
from runtime.vision.estimate import carried

_PERIOD = 3  # frames between two matches; the tracker drifts by far less than a millimetre in between
_SEARCH_PERIOD = 12  # frames between two wide searches
_ADRIFT, _UPRIGHT_IF_ADRIFT = 0.07, 5.0  # metres of deviation, and the upright evidence that it then needs
_PLAIN_SHARE = 0.6  # of a look's landmarks; where so many are clear, no other pose need be sought
_LEARNED = 0.6  # metres by which a learned look counts as further off, so that errors in it are never confirmed
# Variances of x, y and yaw that the tracker adds for each metre, and for each radian.
_PER_METRE, _PER_RADIAN = np.square([0.008, 0.004, 0.003]), np.square([0.004, 0.004, 0.004])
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
    post: Signpost  # what it went by
    share: float  # of that look, which is still there
    deviation: float  # metres by which the pose may now be off the taught path
    is_certain: bool  # the fix was sure, and no other pose near the look fits better


class Localiser:
    def __init__(self, rig: StereoRig) -> None:
        self._matcher, self._frames, self._search_at = LookMatcher(rig), 0, 0
        self.pose, self.cursor = Pose2(), 0
        self.leg: Leg | None = None
        self._P: Floats = np.diag(np.square([0.02, 0.02, 0.02]))
        self._poses, self._metres, self._trust = np.zeros((0, 3)), np.zeros(0), np.zeros(0)
        self.blind = self.unmatched = 0.0  # metres since the last match, and those of them that had looks
        self._piece, self._has_looks = "", False
        self._matched_at = self._old_slack = 0.0  # metres along the leg; and of junctions on legs since that match
        self._dissent: tuple[int, Floats] = 0, np.zeros(3)  # matches in a row past the gate, and the last one's offset

    def take(self, leg: Leg, pose: Pose2, start: Whereabouts) -> None:
        if self.leg is None:
            self.blind, self._piece, self._old_slack = start.blind, start.piece, 0.0
            self._P += np.diag(_PER_METRE * start.blind * (1 + start.blind))
        else:
            self._old_slack = self._slack_up_to(self.leg, self.leg.metres[self.cursor])
        self.leg, self.pose, self.cursor, self._matched_at = leg, pose, 0, 0.0
        self._poses = np.reshape([post.look.pose for post in leg.signposts], (-1, 3))
        self._metres, self._trust = np.array([post.metres for post in leg.signposts]), np.ones(len(leg.signposts))
        self._follow_points(leg)

    def whereabouts(self, leg: Leg, index: int | None = None) -> Whereabouts:
        """Of the robot, or of a point of the leg."""
        at, pose = (self.cursor, self.pose) if index is None else (index, Pose2(*leg.points[index].tolist()))
        frame = Pose2(*leg.frames[at].tolist())
        return Whereabouts(leg.pieces[leg.piece_of[at]], float(leg.along[at]), frame.inverse() @ pose, self.blind)

    def advance(self, leg: Leg, motion: Pose2, is_reckoned: bool) -> None:
        distance, F = abs(motion.x) if abs(motion.x) > 0.001 else 0.0, carried(motion)
        self.pose, self._P = self.pose @ motion, F @ self._P @ F.T
        self._P.flat[::4] += (_PER_METRE * distance + _PER_RADIAN * abs(motion.yaw)) * (_RECKONED if is_reckoned else 1)
        self.blind, self.unmatched = self.blind + distance, self.unmatched + distance * self._has_looks
        self._follow_points(leg)

    def match(self, leg: Leg, image: Image, T_base_camera: Floats) -> Correction | None:
        """Corrects the pose, on some frames."""
        self._frames += 1
        if self._frames % _PERIOD or (index := self._choose(leg)) is None:
            return None
        post, P = leg.signposts[index], self._P + np.diag(_AT_REST)
        if post.piece != self._piece:
            post = post._replace(slack=max(post.slack, self._slack_up_to(leg, post.metres)))
            P += np.diag(np.square([post.slack, post.slack, post.slack / 3 + 0.01]))
        self._matcher.see(half_size(image), T_base_camera)
        doubt = (P[0, 0] + P[1, 1]) / _ADRIFT**2
        fix = self._matcher.around(post.look, self.pose, P / max(doubt, 1.0))
        is_unrivalled, votes = fix.is_sure and fix.share > _PLAIN_SHARE, 1
        is_in_doubt = doubt > 1 or self.blind > _LONG_BLIND or self._is_goal(leg, post)
        if is_in_doubt and not is_unrivalled and self._frames >= self._search_at:
            is_unrivalled, self._search_at = True, self._frames + _SEARCH_PERIOD
            if (rival := self._matcher.elsewhere(post.look)) and rival.outweighs(fix):
                fix, votes, self._search_at = rival, 2, self._frames
        fix = self._matcher.sharpened(post.look, fix) if self._is_goal(leg, post) else fix
        self._trust += 0.03 * (1 - self._trust)
        self._trust[index] = fix.trust
        # Over so wide a doubt, floor and ceiling tiles fit at the wrong period too.
        is_acceptable = fix.is_usable and (doubt <= 1 or (is_unrivalled and fix.upright > _UPRIGHT_IF_ADRIFT))
        if not (is_acceptable and self._correct(fix, P, post.look.deviation, votes)):
            self._trust[index] *= not post.look.deviation  # a taught look is heard again, and may yet convince
            return None
        self._old_slack *= post.piece == self._piece
        self._piece, self._matched_at = post.piece, post.metres
        deviation = math.sqrt(post.look.deviation**2 + self._P[0, 0] + self._P[1, 1])
        return Correction(post, fix.share, deviation, is_unrivalled and fix.is_sure)

    def _slack_up_to(self, leg: Leg, metres: float) -> float:
        """Of the loosest junction since the last match, which may have led over a piece that gave none."""
        passed = (post for post in leg.signposts if self._matched_at <= post.metres <= metres)
        return max([self._old_slack, *(post.slack for post in passed if post.piece != self._piece)])

    def _choose(self, leg: Leg) -> int | None:
        """The nearest look that has served well. Taught ones come first, and above all a place's own."""
        best: tuple[float, int | None] = math.inf, None
        for index in np.flatnonzero(np.abs(self._metres - leg.metres[self.cursor]) < _WINDOW).tolist():
            post, (x, y, yaw) = leg.signposts[index], self._poses[index].tolist()
            distance, turn = math.hypot(x - self.pose.x, y - self.pose.y), abs(wrap_angle(yaw - self.pose.yaw))
            if distance < _REACH and turn < _REACH_YAW:
                is_goal = self._is_goal(leg, post) and distance < 0.8
                hearsay = _LEARNED * (post.look.deviation > 0) + 20 * post.look.deviation
                cost = distance + 1.2 * turn + 1.5 * (1 - self._trust[index]) + hearsay - is_goal
                best = min(best, (cost, index))
        self._has_looks = best[1] is not None
        return best[1]

    @staticmethod
    def _is_goal(leg: Leg, post: Signpost) -> bool:
        return leg.ending == "place" and post.piece == leg.pieces[leg.piece_of[-1]]

    def _correct(self, fix: Fix, P: Floats, deviation: float, votes: int) -> bool:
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
        self.pose, self._P = self.pose @ Pose2(*(gain @ offset).tolist()), (gain @ R + R @ gain.T) / 2
        return True

    def _believes_learned(self, fix: Fix, distance: float, is_past_gate: bool) -> bool:
        """If a learned look misleads, every look that is learned from there on is wrong too."""
        if distance < _LEAP:
            return fix.balance > _BALANCE
        return fix.is_sure and fix.balance > _BALANCE_TO_LEAP and (self.blind > _LONG_BLIND or not is_past_gate)

    def _is_convincing(self, fix: Fix, offset: Floats, votes: int) -> bool:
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
