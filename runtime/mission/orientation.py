"""What the robot knows of its site between errands: where it is, and what a place named here would be."""

import math
import uuid

from runtime.control.step import Step
from runtime.core.geometry import Pose2
from runtime.errors import Refused
from runtime.localisation.bearings import Bearings
from runtime.map.queries import Answer, Learn, Mark, Search, SearchResult
from runtime.map.topometric import ParentEdge, TopometricPose
from runtime.mapping.learner import take_snapshot
from runtime.mission.scripted import Outbox
from runtime.values import StereoFrame
from runtime.vision.tracker import Tracker

_FIRST_WAIT, _LONGEST_WAIT = 1.0, 60.0  # seconds between searches that find nothing
_AT_REST, _MOVED = 0.002, 0.05  # metres or radians: in one step, and since it last parked
_PARKING = 5  # steps
_TRUSTED_BLIND = 15.0  # metres after which its whereabouts no longer join anything new to the site


class Orientation:
    def __init__(self, outbox: Outbox) -> None:
        self.bearings = Bearings()
        self._outbox = outbox
        self.mark: Mark | None = None  # the newest
        self._seen: tuple[Tracker, StereoFrame, Step] | None = None
        self._ticket, self._asked = 0, (0, Pose2())  # its tickets are negative, to differ from any activity's
        self._due = -math.inf
        self._wait = _FIRST_WAIT
        self._parked: TopometricPose | None = None
        self.is_searching = False
        self._resting = 0

    def note(self, tracker: Tracker, frame: StereoFrame | None, step: Step) -> None:
        if frame and step.tracks:
            self._seen = None if step.tracks.lost else (tracker, frame, step)

    def parent_edge(self) -> ParentEdge:
        """For a route or a place that begins here."""
        where = self.bearings.whereabouts
        return ParentEdge(uuid.uuid4().hex[:16], where if where and where.dead_reckoned < _TRUSTED_BLIND else None)

    def make_mark(self, on_lesson: TopometricPose | None) -> None:
        if not (self._seen and (snapshot := take_snapshot(*self._seen))):
            raise Refused("the camera sees nothing to know this place by: see trajservo status")
        parent_edge = self.parent_edge()._replace(origin=on_lesson) if on_lesson else self.parent_edge()
        self.mark = Mark(self._seen[0].rig, self._seen[2].T_base_camera, snapshot, parent_edge)
        if parent_edge.origin is None:
            self.bearings.whereabouts = TopometricPose(parent_edge.identity, 0.0, Pose2())

    def note_parking(self) -> None:
        """For a robot at rest. After a restart, that is the first place to try."""
        where = self.bearings.whereabouts
        parked = self._parked
        self._resting = self._resting + 1
        if math.hypot(*self.bearings.motion) > _AT_REST:
            self._resting = 0
        if not where or self._resting <= _PARKING:
            return
        if not parked or parked.route != where.route or math.hypot(*parked.pose.inverse() @ where.pose) > _MOVED:
            self._parked = where
            self._outbox.append((0, Learn((), where)))

    def search_if_unsure(self, now: float) -> None:
        """For a robot at rest. It only looks at what is before it."""
        if self.bearings.whereabouts or self._asked[0] != self.bearings.doubts:
            self._due = now + _FIRST_WAIT
            self._wait = _FIRST_WAIT
            self._asked = self.bearings.doubts, Pose2()
            self._ticket = self._ticket - self.is_searching
            self.is_searching = False
        elif self._seen and now >= self._due and not self.is_searching:
            tracker, frame, step = self._seen
            self._ticket = self._ticket - 1
            self._asked = self.bearings.doubts, self.bearings.travelled
            self._outbox.append(
                (self._ticket, Search(tracker.rig, step.T_base_camera, frame.left, memory=self.bearings.memory))
            )
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
            self.is_searching = True
            self._due = now + self._wait

    def take(self, answer: Answer, is_idle: bool) -> None:
        if answer.ticket != self._ticket:
            return
        self.is_searching = False
        doubts, asked_at = self._asked
        bearings = self.bearings
        start = answer.content.start if isinstance(answer.content, SearchResult) else None
        if start and is_idle and doubts == bearings.doubts and not bearings.whereabouts:
            moved = asked_at.inverse() @ bearings.travelled
            bearings.whereabouts = start._replace(pose=start.pose @ moved, dead_reckoned=math.hypot(moved.x, moved.y))
