"""The robot's pose on a leg: a Kalman filter on odometry, corrected by registrations to the map keyframes beside it."""

import math

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, wrap_angle
from runtime.localisation.gate import OutlierGate
from runtime.localisation.matcher import KeyframeMatcher
from runtime.localisation.registration import Registration
from runtime.localisation.state import Correction, OnLeg
from runtime.map.keyframes import half_size
from runtime.map.queries import Leg, PathKeyframe
from runtime.map.topometric import TopometricPose
from runtime.odometry.load import Budget
from runtime.odometry.state import OdometryState, TrackedFrame
from runtime.values import StereoRig
from runtime.vision.estimate import carried

# Variances of x, y and yaw.
_AT_THE_START = np.square([0.02, 0.02, 0.02])
_PER_METRE = np.square([0.008, 0.004, 0.003])  # that the tracker adds
_PER_RADIAN = np.square([0.004, 0.004, 0.004])
_PER_MATCH = np.square([5e-4, 5e-4, 3e-4])  # since all registrations to one keyframe share its error
_OF_A_KEYFRAME = np.square([0.003, 0.003, 0.002])
_ON_THE_WHEELS = 16.0  # times what the tracker adds
_CORRELATION = 2.0  # landmarks share errors, so together they know less than their sum

_MATCH_PERIOD = 0.19  # seconds; the tracker drifts by far less than a millimetre in between
_SEARCH_PERIOD = 0.79  # seconds between two wide searches
_NARROW = 0.07  # metres of sigma, within which a registration converges from the filter's guess
_UPRIGHT_IF_WIDE = 5.0  # nats that it needs otherwise, since floor and ceiling tiles fit at the wrong period too
_PLAIN_SHARE = 0.6  # of a keyframe's landmarks; where so many are clear, no other pose need be sought
_LONG_DEAD_RECKONING = 1.5  # metres
_TRUE_EDGE = 0.04  # metres of sigma; across more, a correction tells of the edge and not of the drift

_WINDOW = 2.0  # metres along the leg, within which a keyframe is considered
_REACH = 1.3  # metres from a keyframe
_REACH_YAW = 0.75  # radians
_LEARNED_PENALTY = 0.6  # metres by which a learned keyframe counts as further off, so that it never confirms itself
_LOOKING_AHEAD = 5  # points
_CATCHING_UP = 3.0  # metres more of the leg for each metre that it is off the present point


class LegFilter:
    """It lasts from leg to leg."""

    def __init__(self, rig: StereoRig, leg: Leg, start: TopometricPose) -> None:
        self._matcher = KeyframeMatcher(rig)
        self._gate = OutlierGate()
        self.leg = leg
        self._pose = Pose2()
        self._point = 0
        self._P: Floats = np.diag(_AT_THE_START + _PER_METRE * start.dead_reckoned * (1 + start.dead_reckoned))
        self._route = start.route  # of the newest match
        self._sigma = 0.0  # after it
        self._dead_reckoned = start.dead_reckoned
        self._unmatched = 0.0
        self._has_keyframes = False
        self._match_in = 0.0  # seconds
        self._search_in = 0.0
        self._matched_at = math.inf  # metres along the leg
        self._crossed_sigma = 0.0  # of the edges on earlier legs since that match

    @property
    def topometric_pose(self) -> TopometricPose:
        return self.leg.topometric(self._point, self._pose)._replace(dead_reckoned=self._dead_reckoned)

    def take(self, leg: Leg, T_leg_base: Pose2) -> None:
        self._crossed_sigma = self._edge_sigma_up_to(self.leg.metres[self._point])
        self.leg = leg
        self._pose = T_leg_base
        self._point = 0
        self._matched_at = 0.0
        self._trust = np.ones(len(leg.keyframes))  # from 0 to 1: how well each has served
        self._keyframe_metres = np.array([each.metres for each in leg.keyframes])
        self._goal_share = 0.0
        self._at_rest: list[bool] = []  # for the last matches at rest, whether each was beyond doubt at the goal
        self._follow_points()

    def predict(self, odometry: OdometryState) -> None:
        F = carried(odometry.motion)
        noise = _PER_METRE * odometry.distance + _PER_RADIAN * abs(odometry.motion.yaw)
        self._pose @= odometry.motion
        self._P = F @ self._P @ F.T
        self._P.flat[::4] += noise * (_ON_THE_WHEELS if odometry.tracks and odometry.tracks.is_reckoned else 1)
        self._dead_reckoned += odometry.distance
        self._unmatched += odometry.distance * self._has_keyframes
        self._match_in -= odometry.interval.dt
        self._search_in -= odometry.interval.dt
        self._at_rest = self._at_rest[-10:] if odometry.rest_time else []
        self._follow_points()

    def update(self, odometry: OdometryState, budget: Budget) -> OnLeg:
        """Corrects the pose, in those steps in which a registration is due."""
        correction = None
        if odometry.seen and self._match_in <= 0:
            self._match_in = _MATCH_PERIOD * budget.thinning
            if (index := self._choose_keyframe()) is not None:
                correction = self._match(index, odometry.seen, budget.may_search)
        return OnLeg(
            leg=self.leg,
            pose=self._pose,
            point=self._point,
            unmatched=self._unmatched,
            is_confirmed=len(self._at_rest) >= 2 and (any(self._at_rest) or self.leg.ending != "place"),
            goal_share=self._goal_share,
            sigma=self._sigma,
            correction=correction,
        )

    def _choose_keyframe(self) -> int | None:
        """The nearest that has served well. Taught ones come first, and above all a place's own."""
        costs = {}
        for index in np.flatnonzero(np.abs(self._keyframe_metres - self.leg.metres[self._point]) < _WINDOW).tolist():
            keyframe = self.leg.keyframes[index].keyframe
            distance = math.dist(keyframe.pose[:2], self._pose[:2])
            turn = abs(wrap_angle(keyframe.pose.yaw - self._pose.yaw))
            if distance < _REACH and turn < _REACH_YAW:
                is_goal = self._is_goal(self.leg.keyframes[index]) and distance < 0.8
                penalty = _LEARNED_PENALTY * (keyframe.sigma > 0) + 20 * keyframe.sigma
                costs[index] = distance + 1.2 * turn + 1.5 * (1 - self._trust[index]) + penalty - is_goal
        self._has_keyframes = bool(costs)
        return min(costs, key=costs.__getitem__, default=None)

    def _match(self, index: int, seen: TrackedFrame, may_search: bool) -> Correction | None:
        target = self.leg.keyframes[index]
        P = self._P + np.diag(_PER_MATCH)
        edge_sigma = 0.0
        if target.route != self._route:
            edge_sigma = max(target.edge_sigma, self._edge_sigma_up_to(target.metres))
            P += np.diag(np.square([edge_sigma, edge_sigma, edge_sigma / 3 + 0.01]))
        self._matcher.see(half_size(seen.frame.left), seen.T_base_camera)
        width = (P[0, 0] + P[1, 1]) / _NARROW**2
        found, is_unrivalled, votes = self._register(target, P / max(width, 1.0), width > 1, may_search)
        self._trust += 0.03 * (1 - self._trust)
        self._trust[index] = found.trust
        is_acceptable = found.is_usable and (width <= 1 or (is_unrivalled and found.upright > _UPRIGHT_IF_WIDE))
        before = self._pose
        if not (is_acceptable and self._correct(found, P, target.keyframe.sigma, votes)):
            self._trust[index] *= not target.keyframe.sigma  # a taught keyframe is heard again, and may yet convince
            return None
        self._sigma = math.sqrt(target.keyframe.sigma**2 + self._P[0, 0] + self._P[1, 1])
        correction = Correction(
            offset=before.inverse() @ self._pose,
            dead_reckoned=self._dead_reckoned,
            sigma=self._sigma,
            share=found.share,
            route=target.route,
            crossed_from=self._route if edge_sigma >= _TRUE_EDGE else "",
        )
        self._note_match(target, found.share, is_unrivalled and found.is_sure)
        return correction

    def _register(
        self, target: PathKeyframe, P: Floats, is_wide: bool, may_search: bool
    ) -> tuple[Registration, bool, int]:
        """Also gives whether no other pose near the keyframe fits better, and its votes against the gate."""
        found = self._matcher.around(target.keyframe, self._pose, P)
        is_unrivalled = found.is_sure and found.share > _PLAIN_SHARE
        votes = 1
        needs_search = is_wide or self._dead_reckoned > _LONG_DEAD_RECKONING or self._is_goal(target)
        if needs_search and may_search and not is_unrivalled and self._search_in <= 0:
            is_unrivalled = True
            self._search_in = _SEARCH_PERIOD
            if (rival := self._matcher.elsewhere(target.keyframe)) and rival.outweighs(found):
                found = rival
                votes = 2
                self._search_in = 0.0
        return self._matcher.sharpened(target.keyframe, found) if self._is_goal(target) else found, is_unrivalled, votes

    def _correct(self, found: Registration, P: Floats, keyframe_sigma: float, votes: int) -> bool:
        """The Kalman update, K = P (P + R)^-1. An offset e that passes the gate against the odds adds e e' to P."""
        offset = np.array(self._pose.inverse() @ found.pose)
        R = _CORRELATION * found.covariance + np.diag(
            _OF_A_KEYFRAME + np.square(keyframe_sigma * np.array([0.3, 0.3, 0.1]))
        )
        is_outlier = self._gate.is_outlier(offset, P + R)
        may_leap = self._dead_reckoned > _LONG_DEAD_RECKONING or not is_outlier
        if keyframe_sigma and not self._gate.believes_learned(found, offset, may_leap):
            return False
        if not self._gate.admits(found, offset, is_outlier, votes):
            return False
        P = P + np.diag(offset**2) if is_outlier else P
        gain = P @ np.linalg.inv(P + R)
        self._pose @= Pose2(*(gain @ offset).tolist())
        self._P = (gain @ R + R @ gain.T) / 2
        return True

    def _note_match(self, target: PathKeyframe, share: float, is_certain: bool) -> None:
        self._crossed_sigma *= target.route == self._route
        self._route = target.route
        self._matched_at = target.metres
        self._dead_reckoned = 0.0
        self._unmatched = 0.0
        self._goal_share = max(self._goal_share, share * self._is_goal(target))
        self._at_rest.append(is_certain and self._is_goal(target))

    def _edge_sigma_up_to(self, metres: float) -> float:
        """Of the loosest edge since the last match, which may have led over a route that gave none."""
        passed = (each for each in self.leg.keyframes if self._matched_at <= each.metres <= metres)
        return max([self._crossed_sigma, *(each.edge_sigma for each in passed if each.route != self._route)])

    def _is_goal(self, target: PathKeyframe) -> bool:
        return self.leg.ending == "place" and target.route == self.leg.routes[self.leg.route_of[-1]]

    def _follow_points(self) -> None:
        """Only a little ahead, since a leg may come back the same way; but past a hook that the robot has cut."""
        leg = self.leg
        while True:
            reach = leg.metres[self._point] + _CATCHING_UP * math.dist(leg.points[self._point], self._pose[:2])
            end = max(self._point + _LOOKING_AHEAD, int(leg.metres.searchsorted(reach)))
            offsets = leg.points[self._point : end] - self._pose[:2]
            if not (ahead := int((offsets * offsets).sum(axis=1).argmin())):
                return
            self._point += ahead
