import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from runtime import InputError, Limits
from runtime.core.geometry import Pose2, wrap_angle
from runtime.errors import Refused
from runtime.planning.grid import FloorMap
from runtime.planning.planner import plan_route
from tests.runtime.trajectory.test_waypoints import assert_drivable


def two_rooms(door=1.0, origin=(0, 0, 0), wall_is_unknown=False):
    free = np.ones((100, 160), bool)
    free[:, 79:81] = False
    free[80 - round(door * 20) : 80, 79:81] = True
    return FloorMap(free, ~free & (not wall_is_unknown), 0.05, Pose2(*origin))


@settings(max_examples=12)
@given(st.floats(0.5, 3.4), st.floats(0.5, 4.5), st.floats(-3, 3), st.floats(0.5, 4.5), st.floats(-3, 3))
def test_plans_are_drivable_and_keep_clear_on_a_turned_map(x, y, yaw, goal_y, turn):
    floor = two_rooms(origin=(3, -2, turn))
    start, goal = floor.origin @ Pose2(x, y, yaw), floor.origin @ Pose2(4.6, goal_y, 1.0)
    plan = plan_route(floor, start, goal, 0.2, Limits())
    assert_drivable(plan.route, Limits())
    end = start @ plan.route.at(math.inf).pose
    assert (math.dist(end[:2], goal[:2]), wrap_angle(end.yaw - goal.yaw)) == pytest.approx((0, 0), abs=2e-3)
    corners = floor.points(
        (np.argwhere(~floor.free)[:, None, ::-1] + [[-0.5, -0.5], [0.5, 0.5], [-0.5, 0.5], [0.5, -0.5]]).reshape(-1, 2)
    )
    assert np.linalg.norm(plan.path[::5, None] - corners, axis=2).min() > 0.27


@pytest.mark.parametrize(
    ("floor", "goal", "error", "cause"),
    [
        (two_rooms(door=0.5), (6, 1), Refused, "no known free way 0.64 m wide"),
        (two_rooms(door=0, wall_is_unknown=True), (6, 1), Refused, "no known free way"),
        (two_rooms(), (4, 1), Refused, r"goal \(4, 1\) is in an obstacle: move it to \("),
        (two_rooms(wall_is_unknown=True), (4, 1), Refused, "unknown space"),
        (two_rooms(), (4.25, 1), Refused, "m of room"),
        (two_rooms(), (6000, 1), InputError, "off the map: give metres, x from 0.0 to 8.0"),
    ],
)
def test_what_cannot_be_reached_is_refused_with_the_reason(floor, goal, error, cause):
    with pytest.raises(error, match=cause):
        plan_route(floor, Pose2(1, 1), goal, 0.2, Limits())
