import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import savgol_filter

from runtime import InputError, Limits, Trajectory
from runtime.core.geometry import wrap_angle
from runtime.trajectory.named import NAMED_ROUTES
from runtime.trajectory.timed import _rate


def assert_drivable(route, limits):
    dt = np.diff(route.t)
    assert (dt > 0).all()
    assert np.allclose([route.v[[0, -1]], route.omega[[0, -1]]], 0)
    assert np.abs(route.v).max() <= limits.cruise_speed + 1e-6
    assert np.abs(route.omega).max() <= limits.max_turn_rate
    assert np.abs(np.diff(route.v) / dt).max() <= limits.max_acceleration
    assert np.abs(np.diff(route.omega) / dt).max() <= limits.max_turn_acceleration
    # The speeds, integrated as a unicycle's, must give the poses.
    for position, direction in ((route.x, np.cos), (route.y, np.sin)):
        assert np.trapezoid(route.v * direction(route.yaw), route.t) == pytest.approx(position[-1], abs=0.01)
    assert np.trapezoid(route.omega, route.t) == pytest.approx(route.yaw[-1], abs=0.02)


@pytest.mark.parametrize("name", NAMED_ROUTES)
def test_named_routes_pass_their_waypoints(name):
    route = Trajectory.named(name)
    assert_drivable(route, Limits())
    for x, y, *yaw_deg in NAMED_ROUTES[name]:
        nearest = np.hypot(route.x - x, route.y - y).argmin()
        assert math.dist((route.x[nearest], route.y[nearest]), (x, y)) < 0.005
        assert not yaw_deg or math.degrees(route.yaw[nearest]) == pytest.approx(yaw_deg[0], abs=0.5)


coordinates = st.integers(-30, 30).map(lambda n: n / 10)
points = st.tuples(coordinates, coordinates) | st.tuples(coordinates, coordinates, coordinates)


@given(st.lists(points, max_size=4), st.sampled_from([0.15, 0.6]))
def test_any_waypoints_give_a_drivable_route(waypoints, speed):
    limits = Limits(cruise_speed=speed)
    route = Trajectory.from_waypoints([*waypoints, (4, 4, 1)], limits)
    assert_drivable(route, limits)
    assert (route.x[-1], route.y[-1], wrap_angle(route.yaw[-1])) == pytest.approx((4, 4, 1), abs=2e-3)


def test_a_new_heading_at_the_same_place_is_a_turn_on_the_spot():
    route = Trajectory.from_waypoints([(0, 0, math.pi / 2)])
    assert route.length == 0
    assert route.yaw[-1] == pytest.approx(math.pi / 2)


def test_the_robot_reverses_only_if_the_heading_asks_for_it():
    assert Trajectory.from_waypoints([(-1, 0, 0)]).v.max() <= 0
    assert Trajectory.from_waypoints([(-1, 0)]).v.min() >= 0


@pytest.mark.parametrize(
    ("waypoints", "cause"),
    [([], "0 points"), ([(0, 0)], "never leaves"), ([(1, 0), (math.nan, 0)], "row 2"), ([(1,)], "numbers")],
)
def test_bad_waypoints_are_refused(waypoints, cause):
    with pytest.raises(InputError, match=cause):
        Trajectory.from_waypoints(waypoints)


@pytest.mark.parametrize("shape", [(15,), (16, 2), (200,), (200, 2)])
def test_rates_are_those_of_scipys_savitzky_golay_filter(shape):
    values = np.random.default_rng(0).normal(size=shape).cumsum(axis=0)
    expected = savgol_filter(values, 15, 2, deriv=1, delta=0.02, axis=0)
    assert _rate(values, 0.02 * np.arange(len(values))) == pytest.approx(expected, abs=1e-9)
