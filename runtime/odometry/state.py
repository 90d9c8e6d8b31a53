"""What odometry hands on for each step."""

from typing import NamedTuple

from runtime.core.arrays import Floats
from runtime.core.events import Event
from runtime.core.geometry import Pose2, invert
from runtime.odometry.response import Actuation
from runtime.odometry.timeline import Interval
from runtime.values import StereoFrame, StereoRig, Twist
from runtime.vision.landmarks import LandmarkMap
from runtime.vision.tracks import Tracks


class TrackedFrame(NamedTuple):
    """The tracks and the landmarks are valid until the tracker's next frame."""

    rig: StereoRig
    frame: StereoFrame
    tracks: Tracks
    landmarks: LandmarkMap
    T_base_camera: Floats


class PoseEstimate(NamedTuple):
    pose: Pose2 = Pose2()  # T_odom_base
    covariance: tuple[float, ...] = (0.0,) * 9  # of x, y and yaw in the odom frame, row by row


class OdometryState(NamedTuple):
    """The odom frame is planar and never jumps. The tracker's world is spatial, and jumps when it relocalises."""

    interval: Interval
    pose: Pose2  # T_odom_base, at the exposure
    motion: Pose2  # since the step before
    distance: float  # metres driven in this step, with the noise of a standing robot left out
    rest_time: float  # seconds for which the base has not moved
    is_displaced: bool  # it may have been carried, so the odom frame no longer tells where on the site it is
    T_world_base: Floats  # by dead reckoning while it is blind
    blindness: Event | None  # why the pose was not measured in this step
    is_visual: bool  # the pose comes from the camera, as it does for all but the baselines
    tracks: Tracks | None  # None if there was no frame
    seen: TrackedFrame | None  # None unless this frame was tracked
    T_base_camera: Floats
    command: Twist  # the last one that was sent
    actuation: Actuation
    in_flight: Pose2  # what the commands so far will have done by the time that the next one acts
    warnings: tuple[Event, ...]

    @property
    def T_odom_world(self) -> Floats:
        return self.pose.matrix() @ invert(self.T_world_base)
