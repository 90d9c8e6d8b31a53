"""The loop's side of global localisation: it sends the site one view at a time, with the evidence so far."""

import math
from collections import deque

from runtime.core.geometry import Pose2
from runtime.map.queries import Failure, Search, SearchResult
from runtime.map.topometric import TopometricPose
from runtime.map.workers import Workers
from runtime.odometry.state import OdometryState

_VIEW_SPACING = 0.4  # radians of turn; about a third of the camera's field
_WHOLE_TURN = math.tau - 0.05  # radians; less what a turn may fall short by
_MOST_VIEWS = 40  # that wait; two whole turns have 33
_UNRECOGNISED = "the robot does not recognise where it is: put it on a taught route that leads to that place"
_AMBIGUOUS = "this spot looks like several on the site: move the robot to a more distinctive one"


class GlobalSearch:
    """`belief` and `memory` are as in `Search`, for the pose at which it begins."""

    def __init__(self, began: Pose2, goal: str, belief: TopometricPose | None, memory: TopometricPose | None) -> None:
        self.why_unsure = _UNRECOGNISED
        self._T_odom_start = began
        self._priors = goal, belief, memory
        self._views = deque[Search](maxlen=_MOST_VIEWS)
        self._result = SearchResult(None, ())
        self._ticket = 0  # of the open question
        self._turned = 0.0
        self._has_turned = False
        self._viewed_at = math.inf  # radians turned

    @property
    def is_busy(self) -> bool:
        return bool(self._ticket or self._views)

    def update(self, odometry: OdometryState, workers: Workers) -> TopometricPose | None:
        """Gives the present pose, once the site is sure of where the search began."""
        moved = self._T_odom_start.inverse() @ odometry.pose
        self._collect(odometry, moved)
        if reply := workers.take(self._ticket):
            self._ticket = 0
            self._result = reply.content if isinstance(reply.content, SearchResult) else SearchResult(None, ())
            self.why_unsure = _AMBIGUOUS if self._result.is_ambiguous else _UNRECOGNISED
            self.why_unsure = reply.content.reason if isinstance(reply.content, Failure) else self.why_unsure
        if start := self._result.start:
            return start._replace(pose=start.pose @ moved, dead_reckoned=math.hypot(moved.x, moved.y))
        if self._views and not self._ticket:
            self._ticket = workers.ask(self._views.popleft()._replace(evidence=self._result.evidence))
        return None

    def _collect(self, odometry: OdometryState, moved: Pose2) -> None:
        self._turned += odometry.motion.yaw
        if abs(self._turned) > _WHOLE_TURN and not self._has_turned:
            self._has_turned = True
            self._viewed_at = math.inf
        if (seen := odometry.seen) and abs(self._turned - self._viewed_at) > _VIEW_SPACING:
            self._viewed_at = self._turned
            view = Search(seen.rig, seen.T_base_camera, seen.frame.left, moved, (), *self._priors, self._has_turned)
            self._views.append(view)
