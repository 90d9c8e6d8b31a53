"""Values of the pipeline that are made up, for testing one part alone."""

import numpy as np

from hal.sim.camera import D435, DEFAULT_MOUNT
from runtime.core.geometry import Pose2
from runtime.map.keyframes import MapKeyframe
from runtime.map.queries import Leg, PathKeyframe
from runtime.odometry.response import Actuation
from runtime.odometry.state import OdometryState, TrackedFrame
from runtime.odometry.timeline import Interval
from runtime.values import StereoFrame, Twist

IMAGE = np.zeros((480, 640), np.uint8)
ORIGIN = Pose2()


def odometry(motion=ORIGIN, dt=1 / 15, **changes):
    return OdometryState(
        interval=Interval(t=0.0, now=0.0, elapsed=dt, dt=dt, moved=motion, has_wheels=True),
        pose=ORIGIN,
        motion=motion,
        distance=abs(motion.x),
        rest_time=0.0 if any(motion) else 1.0,
        is_displaced=False,
        T_world_base=np.eye(4),
        blindness=None,
        is_visual=True,
        tracks=None,
        seen=TrackedFrame(D435, StereoFrame(0.0, IMAGE, IMAGE), None, None, DEFAULT_MOUNT),
        T_base_camera=DEFAULT_MOUNT,
        command=Twist(),
        actuation=Actuation(0.1, 1.0, 1.0, 0.0),
        in_flight=ORIGIN,
        warnings=(),
    )._replace(**changes)


def straight_leg(xs, keyframes=(("hall", 0.0, 0.02),), ending="more", sigma=0.0):
    """Each keyframe is (route, metres, the sigma of the edge before it)."""
    metres = np.append(0, np.cumsum(np.abs(np.diff(xs))))
    return Leg(
        points=np.column_stack([xs, np.zeros(len(xs))]),
        metres=metres,
        routes=("hall",),
        route_of=np.zeros(len(xs), int),
        along=metres,
        frames=np.zeros((len(xs), 3)),
        is_new=np.zeros(len(xs), bool),
        keyframes=tuple(
            PathKeyframe(MapKeyframe(Pose2(each[1]), DEFAULT_MOUNT, b"", np.zeros(0), sigma), *each)
            for each in keyframes
        ),
        passes=(),
        ending=ending,
    )
