import numpy as np
import pytest

from runtime import Odometry, Tracks
from runtime.core.geometry import Pose2
from runtime.safety.agreement import Agreement


@pytest.mark.parametrize(("speed", "veer", "is_slip"), [(1.2, 0.18, False), (1.2, 0.6, True), (0.3, 0.6, True)])
def test_ordinary_veer_is_no_slip_at_speed(speed, veer, is_slip):
    agreement, events = Agreement(is_mount_known=True), []
    for t in np.arange(0, 2, 1 / 30).tolist():
        seen = Tracks(t, Pose2.arc(speed * t, veer * speed * t).matrix(), *[np.zeros(0)] * 5)
        events.append(agreement.check(Odometry(t, speed * t, 0, 0), seen, np.eye(4)))
    assert any(event and event.name == "slip" for event in events) == is_slip
