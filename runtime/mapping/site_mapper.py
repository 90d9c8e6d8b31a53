"""The part of the pipeline that adds to the site: a teach pass, a place, new experiences, and where it parked."""

import math
import uuid

from runtime.core.geometry import Pose2
from runtime.errors import Refused
from runtime.localisation.state import Localisation
from runtime.map.queries import Learn, Mark
from runtime.map.topometric import ParentEdge, TopometricPose
from runtime.map.workers import Workers
from runtime.mapping.learner import Learner, take_snapshot
from runtime.mapping.teacher import Teacher
from runtime.odometry.state import OdometryState, TrackedFrame

_PARKING_TIME = 0.3  # seconds at rest
_MOVED = 0.05  # metres or radians since it last parked
_TRUSTED_DEAD_RECKONING = 15.0  # metres after which the pose no longer joins anything new to the site


class SiteMapper:
    def __init__(self, workers: Workers) -> None:
        self.teacher: Teacher | None = None  # during a teach pass
        self._workers = workers
        self._learner = Learner()
        self._seen: TrackedFrame | None = None  # the newest, unless the camera is lost
        self._parked: TopometricPose | None = None

    def update(self, odometry: OdometryState, localisation: Localisation) -> None:
        if odometry.tracks:
            self._seen = odometry.seen
        if self.teacher and odometry.seen:
            self.teacher.observe(odometry.seen)
        if experiences := self._learner.update(odometry, localisation):
            self._workers.tell(Learn(experiences))
        if localisation.pose and not localisation.on_leg and odometry.rest_time > _PARKING_TIME:
            self._park(localisation.pose)

    def begin_teaching(self, pose: TopometricPose | None) -> Teacher:
        self.teacher = Teacher(_parent_edge(pose))
        return self.teacher

    def finish_teaching(self, cut_short: str) -> TopometricPose | None:
        """Gives the pose at the end of the new route. The teacher's images must not outlive the saving."""
        if not (teacher := self.teacher):
            raise no_teach_pass()
        pose = teacher.topometric_pose
        teacher.close(cut_short)
        self.teacher = None
        return pose

    def mark(self, pose: TopometricPose | None) -> Mark:
        """A place where the robot stands."""
        if not self._seen:
            raise Refused("the camera sees nothing to know this place by: see trajservo status")
        parent_edge = _parent_edge((self.teacher and self.teacher.topometric_pose) or pose)
        return Mark(self._seen.rig, self._seen.T_base_camera, take_snapshot(self._seen), parent_edge)

    def _park(self, pose: TopometricPose) -> None:
        """After a restart, that is the first place to try."""
        parked = self._parked or TopometricPose("", 0.0, Pose2())
        if parked.route != pose.route or math.hypot(*parked.pose.inverse() @ pose.pose) > _MOVED:
            self._parked = pose
            self._workers.tell(Learn((), pose))


def no_teach_pass() -> Refused:
    return Refused("the robot is not being taught: start with trajservo teach")


def _parent_edge(pose: TopometricPose | None) -> ParentEdge:
    """For a route or a place that begins here."""
    is_trusted = pose and pose.dead_reckoned < _TRUSTED_DEAD_RECKONING
    return ParentEdge(uuid.uuid4().hex[:16], pose if is_trusted else None)
