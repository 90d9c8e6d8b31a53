"""The one table from a controller's name to its law, its source of pose and its tracker."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from runtime.control.features import FeatureTrajectory
from runtime.control.flow_servo import FlowServo
from runtime.control.full import FullServo
from runtime.control.law import Law
from runtime.control.mirage import MirageLaw
from runtime.control.servo import TrajectoryServo
from runtime.control.settings import FollowerSettings
from runtime.core.arrays import Floats
from runtime.errors import InputError
from runtime.odometry.state import PoseEstimate
from runtime.odometry.visual_odometry import PoseSource, VisualOdometry
from runtime.values import StereoRig
from runtime.vision.reckoning import ReckoningTracker
from runtime.vision.tracker import Tracker, TrackerSettings


class Controller(NamedTuple):
    make_law: Callable[[StereoRig, FeatureTrajectory], Law] = lambda *_: Law()
    pose_from: Literal["vision", "wheels"] | None = "vision"  # None takes the pose from the caller
    make_tracker: Callable[[StereoRig, Floats, TrackerSettings], Tracker] = Tracker

    def make_odometry(
        self,
        rig: StereoRig,
        T_base_camera: Floats,
        settings: FollowerSettings,
        true_pose: PoseSource | None,
        start: PoseEstimate,
    ) -> VisualOdometry:
        source = self.pose_from or true_pose
        if source is None or (self.pose_from and true_pose):
            raise InputError("the controller 'truth', and no other, needs true_pose, which only a simulator has")
        tracker = self.make_tracker(rig, T_base_camera, settings.tracker)
        return VisualOdometry(tracker, T_base_camera, settings.base_delay, source, start)


CONTROLLERS = {
    "uts-full": Controller(lambda _, features: FullServo(features), make_tracker=ReckoningTracker),
    "ts": Controller(lambda _, features: TrajectoryServo(features, is_weighted=False)),
    "uts": Controller(lambda _, features: TrajectoryServo(features, is_weighted=True)),
    "mirage": Controller(MirageLaw),
    "slam": Controller(make_tracker=ReckoningTracker),
    "wheels": Controller(pose_from="wheels"),
    "truth": Controller(pose_from=None),
    "vs+": Controller(lambda _, features: FlowServo(features)),
}


def controller_named(name: str) -> Controller:
    if name not in CONTROLLERS:
        raise InputError(f"there is no controller {name!r}: choose from {', '.join(CONTROLLERS)}")
    return CONTROLLERS[name]
