import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from runtime import InputError, Limits, Trajectory
from runtime.core.geometry import Pose2, moved_points, wrap_angle
from runtime.trajectory.summary import summarise
from tests.runtime.trajectory.test_waypoints import assert_drivable


def smooth_path(rng, length=5.0):
    """Poses 1 mm apart, on bends down to a radius of about 0.4 m."""
    s = np.arange(0, length, 0.001)
    curvature = sum(rng.uniform(0, 0.9) * np.sin(rng.uniform(0.3, 2.5) * s + rng.uniform(0, 7)) for _ in range(3))
    yaw = np.cumsum(curvature) * 0.001
    return np.column_stack([np.cumsum(np.cos(yaw)) * 0.001, np.cumsum(np.sin(yaw)) * 0.001, yaw])


def farthest(route, points):
    return KDTree(points[:, :2]).query(route.samples[:, 1:3])[0].max()


def recorded(waypoints, noise, seed=0):
    """A drive as a 10 Hz logger keeps it, with a wait before and after."""
    driven = Trajectory.from_waypoints(waypoints)
    poses = np.array([driven.at(t).pose for t in np.arange(-3, driven.duration + 3, 0.1)])
    return driven, poses + np.random.default_rng(seed).normal(0, noise, poses.shape)


def noise_trial(seed, spacing_mm, noise, has_yaw, stands):
    rng = np.random.default_rng(seed)
    path = smooth_path(rng, rng.uniform(2, 8))
    clean = path[::spacing_mm, : 2 + has_yaw]
    waits = np.ones(len(clean), int)
    waits[[0, len(clean) // 2, -1]] += 40 * stands
    noisy = np.repeat(clean, waits, axis=0)
    route = Trajectory.from_waypoints(noisy + rng.normal(0, noise, noisy.shape))
    return route, route.duration / Trajectory.from_waypoints(clean).duration, farthest(route, path)


@given(
    st.integers(100, 10**6),
    st.sampled_from([5, 10, 25, 50, 100, 200]),
    st.sampled_from([0.001, 0.004, 0.01]),
    st.booleans(),
    st.booleans(),
)
def test_noise_costs_little_time_and_little_accuracy(seed, spacing_mm, noise, has_yaw, stands):
    route, delay, error = noise_trial(seed, spacing_mm, noise, has_yaw, stands)
    assert delay <= 1.3
    assert error <= 0.03
    assert route.v[1:-1].min() > 0
    assert_drivable(route, Limits())


@pytest.mark.parametrize("noise", [0, 0.003, 0.01])
@pytest.mark.parametrize(
    "waypoints",
    [
        [(1, 0, 0), (0.4, 0, 0)],
        [(1, 0.5, 0.9), (0.2, -0.8, 1.2), (1.5, 1, 0)],
        [(1, 0, 0), (1, 0, 1.57), (1, 1, 1.57), (1, 1, -2)],
        [(0, 0, -2), (-0.5, -1)],
        [(1, 0, 0), (1, 0, 1.5), (1, 0, -1.5), (1, 0, 0), (2, 0, 0)],
        [(1, 0, 0), (1, 0, 2), (1, 0, 4), (1, 0, 6.28), (2, 0, 0)],
    ],
)
def test_true_cusps_and_turns_on_the_spot_survive(waypoints, noise):
    driven, poses = recorded(waypoints, noise)
    route = Trajectory.from_waypoints(poses)
    found, meant = summarise(route), summarise(driven)
    assert found["stops"] == meant["stops"]
    assert found["reversing"] == pytest.approx(meant["reversing"], abs=0.06)
    assert found["turning_on_the_spot"] == pytest.approx(meant["turning_on_the_spot"], abs=0.3)
    assert route.samples[-1, 1:4] == pytest.approx(driven.samples[-1, 1:4], abs=0.04)
    assert farthest(route, driven.samples[:, 1:3]) < 0.035
    assert_drivable(route, Limits())


def test_without_headings_the_robot_turns_round_at_a_cusp():
    found = summarise(Trajectory.from_waypoints(recorded([(1, 0, 0), (0.4, 0, 0)], 0.003)[1][:, :2]))
    assert (found["stops"], found["reversing"]) == (1, 0)
    assert found["length"] == pytest.approx(1.6, abs=0.03)


def test_a_position_that_wanders_at_rest_is_standing_still():
    rng = np.random.default_rng(1)
    x = np.append(-0.09 + 0.09 * np.cos(np.linspace(0, 9, 120)) + rng.normal(0, 0.012, 120), np.arange(0, 2, 0.03))
    route = Trajectory.from_waypoints(np.column_stack([x, rng.normal(0, 0.002, (len(x), 2))]))
    assert route.v[1:-1].min() > 0
    assert route.duration < 8


def test_a_planner_s_goal_heading_is_kept_and_its_zeros_are_not():
    route = Trajectory.from_waypoints([*[(-0.05 * k, 0, 0) for k in range(20)], (-1, 0, 1.5)])
    assert route.v.min() >= 0
    assert (route.x[-1], route.y[-1], wrap_angle(route.yaw[-1])) == pytest.approx((-1, 0, 1.5), abs=1e-3)
    assert "but for the last" in summarise(route)["warnings"][0]


def test_a_closed_lap_is_driven_whole():
    angle = np.linspace(0, math.tau, 60)
    lap = np.column_stack([0.5 * np.sin(angle) - 0.02, 0.5 - 0.5 * np.cos(angle)])
    assert Trajectory.from_waypoints(lap).length == pytest.approx(math.pi, abs=0.05)


def test_a_path_that_starts_further_off_is_driven_to():
    route = Trajectory.from_waypoints([(1 + 0.05 * k, 1 + 0.004 * (-1) ** k) for k in range(30)])
    assert np.hypot(route.x - 1, route.y - 1).min() < 0.04


def test_the_end_of_a_path_and_a_path_that_goes_nowhere():
    assert Trajectory.from_waypoints([(-0.09, 0.01), (-0.04, 0.01), (0.01, 0.01)]).length == 0
    assert Trajectory.from_waypoints([(-0.07, 0.03, 0.4), (-0.02, 0.01, 0.4)]).samples[:, 1:].max() == 0
    assert Trajectory.from_waypoints([(-0.01, 0.02, 1), (0.04, 0.02, 1)]).duration < 1.5
    with pytest.raises(InputError, match="never leaves"):
        Trajectory.from_waypoints(np.random.default_rng(0).normal(0, 0.003, (50, 2)))


def replanned(path, cell):
    """Drive `path`, snapped to a grid with every yaw 0, and sent afresh each second. Gives the time and end."""
    cells = np.round(path[::10, :2] / cell) * cell if cell else path[::-100, :2][::-1]
    cells = cells[np.append(True, np.diff(cells, axis=0).any(axis=1))]
    pose, v, seconds = Pose2(), 0.0, 0
    while seconds < 200:
        nearest = np.hypot(*(cells - pose[:2]).T).argmin()
        ahead = moved_points(pose.inverse(), cells[max(nearest - 2, 0) :])
        route = Trajectory.from_waypoints([(x, y, -pose.yaw) for x, y in ahead]).entered_at(v)
        moved, v, _ = route.at(1)
        pose, seconds = pose @ moved, seconds + min(1, route.duration)
        if route.duration <= 1:
            break
    return seconds, math.dist(pose[:2], cells[-1])


@pytest.mark.parametrize(("seed", "cell"), [(100, 0.05), (101, 0.05), (102, 0.025), (103, None)])
def test_replacing_a_grid_path_every_second_does_not_slow_the_robot(seed, cell):
    path = smooth_path(np.random.default_rng(seed))
    seconds, miss = replanned(path, cell)
    assert seconds < 1.03 * Trajectory.from_waypoints(path[::-50][::-1]).duration
    assert miss < 0.04


@pytest.mark.parametrize("seed", range(12))
def test_any_scribble_gives_a_route_within_the_limits(seed):
    points = np.cumsum(np.random.default_rng(seed).integers(-2, 3, (20, 3)), axis=0) * [0.04, 0.04, 0.4]
    route = Trajectory.from_waypoints([*points[:, : 2 + seed % 2], (1.5, 1.5)])
    Trajectory(route.samples).check(Limits())
    assert np.hypot(np.diff(route.x), np.diff(route.y)).max() < 0.007
    assert (route.x[-1], route.y[-1]) == pytest.approx((1.5, 1.5), abs=0.06)
