"""What control hands to a law, and the pose feedback that most laws end in."""

import math
from dataclasses import dataclass

import numpy as np

from runtime.control.features import FEATURE
from runtime.core.arrays import Floats, Image
from runtime.core.events import Event
from runtime.core.geometry import Pose2, clip
from runtime.trajectory.trajectory import Reference
from runtime.vision.landmarks import Records
from runtime.vision.tracks import Tracks

# The gains times the error of the predicted delay, some 0.1 s, must stay well under 1, or the loop rings.
_ALONG_GAIN = 2.0  # k_x in 1/s
_HEADING_GAIN = 3.2  # k_yaw in 1/s
_SIDEWAYS_GAIN = 1.15  # k_y in 1/s; with k_yaw it gives 1.9 rad/s, damped at 0.83: quick, and hardly any overshoot
_BRISK_SPEED = 0.6  # m/s; slip pushes sideways as v², so above this k_yaw and k_y grow as v
_MAX_STIFFENING = 2.0  # of both; it leaves k_yaw times the delay's error at 0.64
_CREEP_SPEED = 0.1  # v_0 in m/s; below it sideways error is steered for less and less, or the robot would spin
_MAX_CATCH_UP = 0.15  # m/s; half the usual cruising speed, so that making up a lag startles nobody
_MAX_APPROACH_ANGLE = 0.7  # radians; about half the camera's field, so that the route stays in view


@dataclass(frozen=True, eq=False)
class Observation:
    """One frame, placed on the route."""

    tracks: Tracks
    image: Image  # the left one
    T_route_world: Floats
    pose: Pose2  # of the base at the exposure, by the law's own source
    moved: Pose2  # since the previous frame, by the wheels or the commands
    reference: Reference  # at the exposure


@dataclass(frozen=True, eq=False)
class Prediction:
    """The moment at which a command sent now will take effect."""

    pose: Pose2
    reference: Reference
    delay: float  # since the exposure
    dt: float  # since the previous command


class Law:
    """Feedback on a pose (Kanayama et al. 1990), which is all that the pose baselines are."""

    closes_distance = True  # corrects its speed, and so can make a final approach

    def __init__(self) -> None:
        self.features: Records = np.zeros(0, FEATURE)
        self.replenishments = 0
        self.failure: Event | None = None

    def reset(self) -> None:
        """Forget the route."""
        self.features = self.features[:0]
        self.replenishments = 0
        self.failure = None

    def observe(self, observation: Observation) -> Pose2:
        """Take in a frame, and give the best pose of the base at its exposure."""
        return observation.pose

    def command(self, prediction: Prediction) -> tuple[float, float]:
        return self.steer_by_pose(prediction)

    def steer_by_pose(self, prediction: Prediction) -> tuple[float, float]:
        """v = v* cos(e_yaw) + k_x e_x,  omega = omega* + k_yaw (e_yaw + atan(k_y e_y v* / (v*^2 + v_0^2))).

        Starred speeds are the reference's, and e is the reference less the robot. For small errors above v_0,
        e_y'' + k_yaw e_y' + k_yaw k_y e_y = 0.
        Both gains are multiplied by |v*| / _BRISK_SPEED, kept within 1 and 2.
        """
        target, v, omega = prediction.reference
        error = prediction.pose.inverse() @ target
        sideways = -(target.inverse() @ prediction.pose).y
        stiffening = min(max(abs(v) / _BRISK_SPEED, 1.0), _MAX_STIFFENING)
        # Dividing by the speed makes the error fade in the same time at any speed, in either gear.
        approach = math.atan(stiffening * _SIDEWAYS_GAIN * sideways * v / (v * v + _CREEP_SPEED**2))
        catch_up = clip(_ALONG_GAIN * error.x, _MAX_CATCH_UP) if self.closes_distance else 0.0
        return (
            v * math.cos(error.yaw) + catch_up,
            omega + stiffening * _HEADING_GAIN * (error.yaw + clip(approach, _MAX_APPROACH_ANGLE)),
        )
