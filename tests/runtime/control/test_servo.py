import numpy as np
import pytest

from hal.sim.camera import D435
from runtime.control.features import FeatureTrajectory
from runtime.control.law import Observation, Prediction
from runtime.control.servo import TrajectoryServo
from runtime.core.geometry import Pose2, invert
from runtime.core.mount import Mount
from runtime.trajectory.trajectory import Reference
from runtime.vision.tracks import Tracks

MOUNT = Mount().matrix()
BESIDE_THE_ROUTE = Pose2(0, 0.05, 0)
REFERENCE = Reference(Pose2(), 0.3, 0.0)


def turn_rate(servo, ids):
    """Landmarks below 100 are near and the rest are far, so the two ask for different turns."""
    ids = np.array(ids)
    points = np.column_stack([np.where(ids < 100, 1.5, 6.0), 0.5 * np.sin(ids), 0.4 + 0.3 * np.cos(ids)])
    T_world_camera = BESIDE_THE_ROUTE.matrix() @ MOUNT
    seen = np.column_stack([points, np.ones(len(ids))]) @ invert(T_world_camera).T
    pixels = seen[:, :2] / seen[:, 2:3] * (D435.fx, D435.fy) + (D435.cx, D435.cy)
    pixel_noise, point_noise = (np.tile(1e-4 * np.eye(size), (len(ids), 1, 1)) for size in (2, 3))
    tracks = Tracks(0.0, T_world_camera, ids, pixels, pixel_noise, points, point_noise)
    servo.observe(Observation(tracks, None, np.eye(4), BESIDE_THE_ROUTE, Pose2(), REFERENCE))
    return servo.command(Prediction(BESIDE_THE_ROUTE, REFERENCE, 0.1, 1 / 30))[1]


@pytest.mark.parametrize("is_weighted", [False, True])
def test_new_landmarks_take_over_without_a_jump(is_weighted):
    servo, stale, fresh = (
        TrajectoryServo(FeatureTrajectory(D435, MOUNT, 200), is_weighted, replenishes)
        for replenishes in (True, False, False)
    )
    for each in (servo, stale):
        turn_rate(each, range(80))
    later = [*range(20), *range(100, 180)]
    old, new = turn_rate(stale, later), turn_rate(fresh, later)
    rates = [turn_rate(servo, later) for _ in range(90)]

    assert servo.replenishments == 1
    assert abs(new - old) > 0.04
    assert rates[0] == pytest.approx(old)
    assert np.abs(np.diff(rates)).max() < 0.1 * abs(new - old)
    assert rates[-1] == pytest.approx(new, abs=0.001)
