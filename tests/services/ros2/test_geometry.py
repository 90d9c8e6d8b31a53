import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runtime import InputError
from runtime.core.geometry import Pose2
from services.ros2.frames import FrameError
from services.ros2.paths import MAX_POSES, path_rows, waypoints_ahead
from services.ros2.whereabouts import POSE_AGE, Whereabouts

poses = st.builds(Pose2, st.floats(-9, 9), st.floats(-9, 9), st.floats(-3, 3))


def message(x, y, yaw=0.0):
    turn = SimpleNamespace(x=0.0, y=0.0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return SimpleNamespace(position=SimpleNamespace(x=x, y=y, z=0.0), orientation=turn)


def status(pose, epoch=0, covariance=(1, 0, 0, 0, 4, 0, 0, 0, 9), v=0.0):
    return {"v": v, "omega": 0.0, "odometry": {"pose": list(pose), "covariance": list(covariance), "epoch": epoch}}


def standing(now=0.0):
    (where := Whereabouts("own", "base_link")).see(status(Pose2()), now)
    return where


def link(where, parent, child, pose, *arrival, how="hear"):
    getattr(where.frames, how)(parent, child, *vars(message(*pose)).values(), *arrival)


@given(poses, poses, poses, poses)
def test_a_frame_on_any_branch_is_placed(T_map_odom, T_odom_foot, T_foot_base, T_map_dock):
    where = standing()
    link(where, "/map", "odom", T_map_odom, 0.0)
    link(where, "odom", "foot", T_odom_foot, 0.0)
    link(where, "foot", "base_link", T_foot_base)
    link(where, "map", "dock", T_map_dock)
    expected = (T_map_odom @ T_odom_foot @ T_foot_base).inverse() @ T_map_dock
    assert where.origin_of("dock", where.newest, 0.1).matrix() == pytest.approx(expected.matrix(), abs=1e-9)


def test_frames_that_cannot_serve_are_named():
    where = standing()
    link(where, "odom", "base_link", Pose2(), 0.0)
    link(where, "a", "b", Pose2())
    link(where, "b", "a", Pose2())
    where.frames.hear("base_link", "optical", message(0, 0).position, SimpleNamespace(x=-0.5, y=0.5, z=-0.5, w=0.5))
    for frame, text in (
        ("odom", "'odom' to 'base_link' is 9 s old"),
        ("a", "'a'"),
        ("optical", "level"),
        ("", "frame_id"),
    ):
        with pytest.raises(FrameError, match=text):
            where.origin_of(frame, where.newest, 9.0)


def test_the_odometry_topic_stands_in_only_until_there_is_a_transform():
    where = standing()
    for x, how, expected in ((1, "suggest", 1), (2, "suggest", 2), (3, "hear", 3), (4, "suggest", 3)):
        link(where, "odom", "base_link", Pose2(x), 0.0, how=how)
        assert where.origin_of("odom", where.newest, 0.0).x == pytest.approx(-expected)


def test_a_transform_is_matched_with_the_pose_of_its_own_moment():
    where = Whereabouts("own", "base_link")
    where.see(status(Pose2(), v=0.3), 1 + POSE_AGE)
    link(where, "odom", "base_link", Pose2(5.03), 1.1)
    assert where.origin_of("odom", where.newest, 1.2).x == pytest.approx(-5)


def test_the_frame_starts_with_the_bridge_and_runs_on_over_a_restart():
    where = Whereabouts("own", "base_link")
    where.see(status(Pose2(1, 1, math.pi / 2)), 0)
    where.see(status(Pose2(1, 2, math.pi / 2)), 0)
    assert where.newest.pose == pytest.approx((1, 0, 0))
    assert where.newest.covariance == pytest.approx(np.diag([4, 1, 9]))
    where.see(status(Pose2(7, 7, 1), epoch=1), 0)
    where.lose()
    where.see(status(Pose2(), epoch=1), 0)
    where.see(status(Pose2(0.5), epoch=1), 0)
    assert where.newest.pose == pytest.approx((1.5, 0, 0))


@pytest.mark.parametrize(
    ("yaws", "is_goal", "expected"),
    [
        ([0, 0, 0], False, [None, None, None]),
        ([0, 0, 0], True, [None, None, 0]),
        ([0.5, 0, 1], False, [None, None, 1]),
        ([0, 0.5, 0], False, [0, 0.5, 0]),
        ([0], False, [None]),
        ([0], True, [0]),
    ],
)
def test_only_headings_that_were_meant_are_kept(yaws, is_goal, expected):
    rows = path_rows([message(x, 0, yaw) for x, yaw in enumerate(yaws)], is_goal)
    assert rows[:, 2] == pytest.approx(np.array(expected, float), nan_ok=True)


def test_a_path_past_the_limit_is_refused():
    with pytest.raises(InputError, match="limit"):
        path_rows([None] * (MAX_POSES + 1), False)


def test_what_is_behind_is_dropped_and_a_loop_is_not():
    def ahead(points):
        return waypoints_ahead(np.array([(*point, math.nan) for point in points]))

    assert ahead([(x, 0) for x in np.arange(-3, 1, 0.05)])[0] == pytest.approx([-0.3, 0], abs=0.051)
    assert len(ahead([(math.sin(a), 1 - math.cos(a)) for a in np.linspace(0, math.tau, 100)])) == 100
    assert ahead([(-0.06, 0), (1, 0), (1, 1), (0, 0)]) == [[1, 0], [1, 1], [0, 0]]
    assert ahead([(1, 0), (1, 1), (0, 0)]) == [[1, 0], [1, 1], [0, 0]]
    assert len(ahead([(x, 0) for x in np.arange(1, 2, 0.05)])) == 20


def cruising(seconds):
    """At 0.3 m/s, with an odometry that started 5 m before the bridge's."""
    where = Whereabouts("own", "base_link")
    link(where, "base_link", "laser", Pose2(0.1))
    for t in np.arange(0, seconds + 0.01, 0.05):
        link(where, "odom", "base_link", Pose2(5 + 0.3 * (t + POSE_AGE)), t)
        where.see(status(Pose2(0.3 * t), v=0.3), t)
    return where


def test_a_transform_that_comes_late_does_not_shift_a_frame_and_a_jump_does():
    where = cruising(1.0)
    link(where, "odom", "base_link", Pose2(5.3), 1.25)
    assert where.origin_of("odom", where.newest, 1.25).x == pytest.approx(-5)
    assert where.origin_of("laser", where.newest, 1.25).x == pytest.approx(0.3 * (1.25 + POSE_AGE) + 0.1)
    link(where, "odom", "base_link", Pose2(), 1.25)
    assert where.origin_of("odom", where.newest, 1.25).x == pytest.approx(0.3 * (1.25 + POSE_AGE))


def test_a_localiser_that_is_newer_than_the_odometry_counts_at_once_and_does_not_date_it():
    where = cruising(1.0)
    link(where, "map", "odom", Pose2(0.1), 1.2)
    assert where.origin_of("map", where.newest, 1.2).x == pytest.approx(-5.1)
