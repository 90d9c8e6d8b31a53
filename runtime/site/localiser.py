"""The robot's pose on a leg: the tracker's steps, corrected by the looks along the way, in a Kalman filter."""

import math

import numpy as np

from runtime.arrays import Floats, Image
from runtime.geometry import Pose2, wrap_angle
from runtime.site.matcher import LookMatcher, Match
from runtime.site.questions import Leg, Signpost
from runtime.taught.looks import half_size
from runtime.taught.whereabouts import Whereabouts
from runtime.values import StereoRig
from runtime.vision.estimate import carried

_PERIOD = 3  # frames between two matches; the tracker drifts by far less than a millimetre in between
_SEARCH_PERIOD = 12  # frames between two wide searches
_ADRIFT, _UPRIGHT_IF_ADRIFT = 0.07, 8  # metres of deviation, and the upright inliers that it then needs
# Variances of x, y and yaw that the tracker adds for each metre, and for each radian.
_PER_METRE, _PER_RADIAN = np.square([0.008, 0.004, 0.003]), np.square([0.004, 0.004, 0.004])
_RECKONED = 16.0  # times as much, by the wheels
_AT_REST = np.square([5e-4, 5e-4, 3e-4])  # for each match, since all matches of one look share its error
_LOOK_ERROR = np.square([0.003, 0.003, 0.002])
_GATE = 16.0  # squared Mahalanobis distance
_STRONG, _STRONG_SHARE = 16, 0.2  # upright inliers that are believed past the gate,
_MOST_OFFSET, _MOST_TURN = 0.7, 0.35  # up to these metres and radians
# In a bare corridor even those can slide along its edges. So this many must agree, with no plain match between them.
_DISSENTS, _DISSENTS_IF_BLIND, _SAME_DISSENT = 4, 2, 0.08  # the last in metres
# Inliers. Fewer may be 20 cm off, and a robot that stands on the place would hear that same error again and again.
_FEWEST_AT_GOAL = 16
_LONG_BLIND = 1.5  # metres
_REACH, _REACH_YAW, _WINDOW = 1.3, 0.75, 2.0  # from a look: metres, radians, and metres along the leg
_LOOKING_AHEAD, _CATCHING_UP = (
    5,
    3.0,
)  # points; and metres more of the leg for each metre that it is off the present one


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

    def match(self, leg: Leg, image: Image, T_base_camera: Floats) -> tuple[Signpost, Match] | None:
        """Corrects the pose, on some frames. Gives what it went by."""
        self._frames += 1
        if self._frames % _PERIOD or (index := self._choose(leg)) is None:
            return None
        post, P = leg.signposts[index], self._P + np.diag(_AT_REST)
        if post.piece != self._piece:
            post = post._replace(slack=max(post.slack, self._slack_up_to(leg, post.metres)))
            P += np.diag(np.square([post.slack, post.slack, post.slack / 3 + 0.01]))
        self._matcher.see(half_size(image), T_base_camera)
        match = self._matcher.near(post.look, self.pose)
        # Over so wide a doubt, floor and ceiling tiles fit at the wrong period too.
        is_adrift, is_blind = P[0, 0] + P[1, 1] > _ADRIFT**2, self.blind > _LONG_BLIND
        may_search = self._frames >= self._search_at and (is_adrift or is_blind or self._is_goal(leg, post))
        if may_search and not (match and is_strong(match)):
            # The best of so many poses may be chance, so it must do better than the one that was expected.
            found = [each for each in (match, self._matcher.anywhere(post.look)) if each]
            match = max(found, key=lambda each: (each.upright, each.inliers), default=None)
            self._search_at = self._frames + _SEARCH_PERIOD
        match = match if match and match.upright >= (_UPRIGHT_IF_ADRIFT if is_adrift else 0) else None
        if match and match.inliers < _FEWEST_AT_GOAL and self._is_goal(leg, post) and not (is_adrift or is_blind):
            match = None
        is_used = match is not None and self._correct(match, P, post.look.deviation)
        self._trust += 0.03 * (1 - self._trust)
        self._trust[index] = min(1.0, 0.3 + match.share) if match and is_used else 0.0
        if not (match and is_used):
            return None
        self._old_slack *= post.piece == self._piece
        self._piece, self._matched_at = post.piece, post.metres
        return post, match

    def _slack_up_to(self, leg: Leg, metres: float) -> float:
        """Of the loosest junction since the last match, which may have led over a piece that gave none."""
        passed = (post for post in leg.signposts if self._matched_at <= post.metres <= metres)
        return max([self._old_slack, *(post.slack for post in passed if post.piece != self._piece)])

    def _choose(self, leg: Leg) -> int | None:
        """The nearest look that has served well. A place's own look comes first, since it defines the place."""
        best: tuple[float, int | None] = math.inf, None
        for index in np.flatnonzero(np.abs(self._metres - leg.metres[self.cursor]) < _WINDOW).tolist():
            post, (x, y, yaw) = leg.signposts[index], self._poses[index].tolist()
            distance, turn = math.hypot(x - self.pose.x, y - self.pose.y), abs(wrap_angle(yaw - self.pose.yaw))
            if distance < _REACH and turn < _REACH_YAW:
                is_goal = self._is_goal(leg, post) and distance < 0.8
                cost = distance + 1.2 * turn + 1.5 * (1 - self._trust[index]) + 5 * post.look.deviation - is_goal
                best = min(best, (cost, index))
        self._has_looks = best[1] is not None
        return best[1]

    @staticmethod
    def _is_goal(leg: Leg, post: Signpost) -> bool:
        return leg.ending == "place" and post.piece == leg.pieces[leg.piece_of[-1]]

    def _correct(self, match: Match, P: Floats, deviation: float) -> bool:
        offset = np.array(self.pose.inverse() @ match.pose)
        R = match.covariance + np.diag(_LOOK_ERROR + np.square([0.3 * deviation] * 2 + [0.1 * deviation]))
        if offset @ np.linalg.solve(P + R, offset) > _GATE:
            if not self._is_convincing(match, offset):
                return False
            P = P + np.diag(offset**2)
        if match.upright >= _UPRIGHT_IF_ADRIFT:
            self._dissent = 0, offset
        gain = P @ np.linalg.inv(P + R)
        self.pose, self._P = self.pose @ Pose2(*(gain @ offset).tolist()), (gain @ R + R @ gain.T) / 2
        return True

    def _is_convincing(self, match: Match, offset: Floats) -> bool:
        if not (is_strong(match) and math.hypot(*offset[:2]) < _MOST_OFFSET and abs(offset[2]) < _MOST_TURN):
            return False
        count, last = self._dissent
        self._dissent = 1 + count * (math.dist(offset[:2], last[:2]) < _SAME_DISSENT), offset
        return self._dissent[0] >= (_DISSENTS_IF_BLIND if self.blind > _LONG_BLIND else _DISSENTS)

    def _follow_points(self, leg: Leg) -> None:
        """Only a little ahead, since a leg may come back the same way; but past a hook that the robot has cut."""
        while True:
            reach = leg.metres[self.cursor] + _CATCHING_UP * math.dist(leg.points[self.cursor], self.pose[:2])
            end = max(self.cursor + _LOOKING_AHEAD, int(leg.metres.searchsorted(reach)))
            offsets = leg.points[self.cursor : end] - self.pose[:2]
            if not (ahead := int((offsets * offsets).sum(axis=1).argmin())):
                return
            self.cursor += ahead


def is_strong(match: Match) -> bool:
    return match.upright >= _STRONG and match.share >= _STRONG_SHARE
