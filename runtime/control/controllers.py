"""The one table from a controller's name to its law, its source of pose and its source of tracks."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from runtime.control.features import FeatureTrajectory
from runtime.control.full import FullServo
from runtime.control.law import Law
from runtime.control.locator import PoseSource
from runtime.control.mirage import MirageLaw
from runtime.control.servo import TrajectoryServo
from runtime.core.arrays import Floats, Image
from runtime.errors import InputError
from runtime.values import StereoRig
from runtime.vision.flow import FlowTracker
from runtime.vision.reckoning import ReckoningTracker
from runtime.vision.tracker import Tracker, TrackerSettings
from runtime.vision.tracks import Tracks

TrackSource = Callable[[Tracks, Image], Tracks]
"""From the tracker's result and the left image, the tracks that the law steers by."""


def _mapped() -> TrackSource:
    return lambda tracks, _: tracks


class _FrameToFrame:
    def __init__(self) -> None:
        self._flow: FlowTracker | None = None

    def __call__(self, tracks: Tracks, image: Image) -> Tracks:
        if self._flow:
            return self._flow.track(tracks, image)
        self._flow = FlowTracker(tracks, image)
        return tracks


class Controller(NamedTuple):
    make_law: Callable[[StereoRig, FeatureTrajectory], Law] = lambda *_: Law()
    pose_from: Literal["vision", "wheels", "caller"] = "vision"
    make_track_source: Callable[[], TrackSource] = _mapped
    make_tracker: Callable[[StereoRig, Floats, TrackerSettings], Tracker] = Tracker

    def pose_source(self, wheels: PoseSource, caller: PoseSource | None) -> PoseSource | None:
        """None stands for vision."""
        if (self.pose_from == "caller") != (caller is not None):
            raise InputError("the controller 'truth', and no other, needs true_pose, which only a simulator has")
        return wheels if self.pose_from == "wheels" else caller

    @property
    def needs_mount(self) -> bool:
        """Driving by the wheels must not, since that is how the mount is calibrated."""
        return self.pose_from != "wheels"


CONTROLLERS = {
    "uts-full": Controller(lambda _, features: FullServo(features), make_tracker=ReckoningTracker),
    "ts": Controller(lambda _, features: TrajectoryServo(features, is_weighted=False)),
    "uts": Controller(lambda _, features: TrajectoryServo(features, is_weighted=True)),
    "mirage": Controller(MirageLaw),
    "slam": Controller(make_tracker=ReckoningTracker),
    "wheels": Controller(pose_from="wheels"),
    "truth": Controller(pose_from="caller"),
    "vs+": Controller(
        lambda _, features: TrajectoryServo(features, is_weighted=False, replenishes=False),
        make_track_source=_FrameToFrame,
    ),
}


def controller_named(name: str) -> Controller:
    if name not in CONTROLLERS:
        raise InputError(f"there is no controller {name!r}: choose from {', '.join(CONTROLLERS)}")
    return CONTROLLERS[name]
