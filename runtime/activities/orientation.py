"""What the robot knows of its site between errands: where it is, and what a place named here would be."""

import math
import uuid

from runtime.activities.scripted import Outbox
from runtime.errors import Refused
from runtime.geometry import Pose2
from runtime.site.bearings import Bearings
from runtime.site.learner import take_snapshot
from runtime.site.questions import Answer, Finding, Learn, Mark, Search
from runtime.step import Step
from runtime.taught.whereabouts import Pedigree, Whereabouts
from runtime.values import StereoFrame
from runtime.vision.tracker import Tracker

_FIRST_WAIT, _LONGEST_WAIT = 1.0, 60.0  # seconds between searches that find nothing
_AT_REST, _MOVED = 0.002, 0.05  # metres or radians: in one step, and since it last parked
_PARKING = 5  # steps
_TRUSTED_BLIND = 15.0  # metres after which its whereabouts no longer join anything new to the site


class Orientation:
    def __init__(self, outbox: Outbox) -> None:
        self.bearings, self._outbox = Bearings(), outbox
        self.mark: Mark | None = None  # the newest
        self._seen: tuple[Tracker, StereoFrame, Step] | None = None
        self._ticket, self._asked = 0, (0, Pose2())  # its tickets are negative, to differ from any activity's
        self._due, self._wait = -math.inf, _FIRST_WAIT
        self._parked: Whereabouts | None = None
        self.is_searching, self._resting = False, 0

    def note(self, tracker: Tracker, frame: StereoFrame | None, step: Step) -> None:
        if frame and step.tracks:
            self._seen = None if step.tracks.lost else (tracker, frame, step)

    def pedigree(self) -> Pedigree:
        """For a route or a place that begins here."""
        where = self.bearings.whereabouts
        return Pedigree(uuid.uuid4().hex[:16], where if where and where.blind < _TRUSTED_BLIND else None)

    def make_mark(self, on_lesson: Whereabouts | None) -> None:
        if not (self._seen and (snapshot := take_snapshot(*self._seen))):
            raise Refused("the camera sees nothing to know this place by: see trajservo status")
        pedigree = self.pedigree()._replace(origin=on_lesson) if on_lesson else self.pedigree()
        self.mark = Mark(self._seen[0].rig, self._seen[2].T_base_camera, snapshot, pedigree)
        if pedigree.origin is None:
            self.bearings.whereabouts = Whereabouts(pedigree.identity, 0.0, Pose2())

    def note_parking(self) -> None:
        """For a robot at rest. After a restart, that is the first place to try."""
        where, parked, self._resting = self.bearings.whereabouts, self._parked, self._resting + 1
        if math.hypot(*self.bearings.motion) > _AT_REST:
            self._resting = 0
        if not where or self._resting <= _PARKING:
            return
        if not parked or parked.piece != where.piece or math.hypot(*parked.pose.inverse() @ where.pose) > _MOVED:
            self._parked = where
            self._outbox.append((0, Learn((), where)))

    def search_if_unsure(self, now: float) -> None:
        """For a robot at rest. It only looks at what is before it."""
        if self.bearings.whereabouts or self._asked[0] != self.bearings.doubts:
            self._due, self._wait, self._asked = now + _FIRST_WAIT, _FIRST_WAIT, (self.bearings.doubts, Pose2())
            self._ticket, self.is_searching = self._ticket - self.is_searching, False
        elif self._seen and now >= self._due and not self.is_searching:
            tracker, frame, step = self._seen
            self._ticket, self._asked = self._ticket - 1, (self.bearings.doubts, self.bearings.travelled)
            self._outbox.append(
                (self._ticket, Search(tracker.rig, step.T_base_camera, frame.left, memory=self.bearings.memory))
            )
            self._wait, self.is_searching = min(2 * self._wait, _LONGEST_WAIT), True
            self._due = now + self._wait

    def take(self, answer: Answer, is_idle: bool) -> None:
        if answer.ticket != self._ticket:
            return
        self.is_searching, (doubts, asked_at), bearings = False, self._asked, self.bearings
        start = answer.content.start if isinstance(answer.content, Finding) else None
        if start and is_idle and doubts == bearings.doubts and not bearings.whereabouts:
            moved = asked_at.inverse() @ bearings.travelled
            bearings.whereabouts = start._replace(pose=start.pose @ moved, blind=math.hypot(moved.x, moved.y))
