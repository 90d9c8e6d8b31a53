"""Routes in the forms that people keep, each with its right value."""

import contextlib
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runtime import InputError, Limits, Trajectory
from runtime.trajectory.summary import summarise
from tests.runtime.trajectory.test_waypoints import assert_drivable
from tests.scenes import SAMPLES

FILES = SAMPLES / "users_files"
QUARTER = math.pi / 2


def understood(name, **options):
    return summarise(Trajectory.load(FILES / name, **options))


@pytest.mark.parametrize(
    ("name", "end", "seconds", "warning"),
    [
        ("relative-jitter.csv", (5, 0, 0), (17, 18), "jitter, first row 3"),
        ("quat-cm.csv", (0.4, 0, 0), (120, 120), None),
        ("quat-flag.csv", (6, 0, 0), (20, 21), "not used: flag"),
        ("grid-first-behind.csv", (0.98, 0, 0), (3.5, 4.5), None),
        ("recorded-noisy.csv", (1.98, 0, 0), (6, 15), None),
        ("grid-zero-yaw.csv", (0.5, 0.5, QUARTER), (4, 11), "set aside"),
        ("rostopic-echo.csv", (0.8, 0, 0), (4, 4), "field.header.seq"),
        ("column-time-wait.csv", (2, 0, 0), (7, 8), "not used: time_wait"),
        ("height-drift.tum", (8, 0, 0), (32, 32), None),
    ],
)
def test_routes_with_no_stop(name, end, seconds, warning):
    found = understood(name, relative=name in ("relative-jitter.csv", "quat-flag.csv"))
    assert found["end"] == pytest.approx(end, abs=0.01)
    assert found["length"] == pytest.approx(end[0] + end[1], rel=0.05)
    assert seconds[0] <= found["duration"] <= seconds[1]
    assert (found["stops"], found["reversing"], found["turning_on_the_spot"]) == (0, 0, 0)
    assert [warning in text for text in found["warnings"]] == [True] * bool(warning)


@pytest.mark.parametrize("name", ["heading-psi.csv", "quat-7.csv", "pos-rot-columns.csv", "waypoints.yaml"])
def test_routes_that_end_facing_left(name):
    assert understood(name)["end"] == pytest.approx((2, 0, QUARTER), abs=1e-3)


def test_a_path_that_starts_behind_keeps_the_speed_of_a_moving_robot():
    route = Trajectory.load(FILES / "grid-first-behind.csv").entered_at(0.3)
    assert route.at(1).pose == pytest.approx((0.3, 0, 0), abs=0.003)


def test_a_wide_swing_is_named_and_within_mends_it():
    assert "swings 1.19 m" in understood("corner-90.csv")["warnings"][0]
    found = understood("corner-90.csv", within=0.1)
    assert found["swing"] <= 0.1
    assert (found["stops"], found["warnings"], found["end"]) == (0, [], pytest.approx([10, 10, QUARTER]))


@given(st.integers(0, 10**6), st.sampled_from([0.02, 0.1, 0.3]))
def test_within_holds_for_any_waypoints_and_still_hits_them(seed, within):
    rng = np.random.default_rng(seed)
    points = [tuple(row[: rng.integers(2, 4)]) for row in rng.uniform(-3, 3, (4, 3))]
    route = Trajectory.from_waypoints(points, within=within)
    assert summarise(route)["swing"] <= within
    assert max(np.hypot(route.x - x, route.y - y).min() for x, y, *_ in points) < 0.005
    assert_drivable(route, Limits())


@pytest.mark.parametrize("within", [0, -1, math.nan, math.inf])
def test_a_senseless_within_is_refused(within):
    with pytest.raises(InputError, match="within must be"):
        Trajectory.from_waypoints([(1, 0)], within=within)


POSES = np.array([[0, 0, 0, 0], [5, 1, 0.1, 0.2], [10, 2, 0.4, 0.4]])
POSITIONS = ["{}", "pos_{}", "position.{}", "pose.position.{}", "p{}", "t{}", "{}_m", "{} [m]", "{} (cm)", "{}_mm"]
POSITIONS += ["robot_{}", "{}_pos", "Position {}"]
ANGLES = ["yaw", "theta", "heading", "psi_rad", "th", "angle", "orientation", "yaw_deg", "Heading (°)", "rot_z"]
QUATERNIONS = ["q{}", "q_{}", "quat_{}", "rot_{}", "orientation.{}", "pose.orientation.{}", "ori_{}", "o{}"]
TIMES = ["t", "time", "timestamp", "stamp", "time_s", "t (ms)", "time_ns", "time_from_start"]
EXTRAS = ["id", "index", "seq", "frame", "vx", "x_vel", "yaw_rate", "time_wait", "s_m", "speed", "twist.linear.x"]


@given(st.data())
def test_any_order_and_usual_naming_of_columns_gives_the_same_route(data):
    def pick(choices):
        return data.draw(st.sampled_from(choices))

    (t, x, y, yaw), position, clock = POSES.T, pick(POSITIONS), pick([None, *TIMES])
    scale = 100 if "cm" in position else 1000 if "mm" in position else 1
    columns = {position.format("x"): x * scale, position.format("y"): y * scale}
    if "{}" in (heading := pick(ANGLES + QUATERNIONS)):
        parts = {"z": np.sin(yaw / 2), "w": np.cos(yaw / 2)} | pick([{}, {"x": 0 * t, "y": 0 * t}])
        columns |= {heading.format(axis): values for axis, values in parts.items()}
    else:
        columns[heading] = np.degrees(yaw) if "deg" in heading or "°" in heading else yaw
    if clock:
        columns[clock] = t * (1e3 if "ms" in clock else 1e9 if "ns" in clock else 1)
    extras = data.draw(st.lists(st.sampled_from(EXTRAS), max_size=3, unique=True))
    columns |= dict.fromkeys(extras, np.arange(3.0))
    order, separator, case = data.draw(st.permutations(list(columns))), pick(",;\t"), pick([str, str.upper, str.title])
    rows = [map(case, order), *zip(*(map(str, columns[name]) for name in order), strict=True)]

    route = Trajectory.from_text("\n".join(map(separator.join, rows)))
    meant = Trajectory.from_timed(POSES) if clock else Trajectory.from_waypoints(POSES[:, 1:])
    assert np.allclose(route.samples, meant.samples, atol=1e-6)
    assert all(case(name) in route.origin.rows.notes[0] for name in extras)


ECHOED = ",".join(
    f"field.poses{k}.{name}"
    for k in range(2)
    for name in ("header.stamp", "pose.position.x", "pose.position.y", "pose.orientation.z", "pose.orientation.w")
)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z,w\n1,0,0,1\n2,0,0.7071,0.7071",
        "x,y,z,x,y,z,w\n1,0,0,0,0,0,1\n2,0,0,0,0,0.7071,0.7071",
        "x,y,q0,q1,q2,q3\n1,0,1,0,0,0\n2,0,0.7071,0,0,0.7071",
        ",x,y,roll,pitch,yaw\n0,1,0,0,0,0\n1,2,0,0,0,1.5708",
        "1,0,0\n2,0,1.5708",
        "1;0;0;1\n2;0;0,7071;0,7071",
        "1, 0,\t0,0,0,0,1\n2, 0, 0,0,0,0.7071,0.7071",
        "1,0,0,0,0,0,1,0\n2,0,0,0,0,0.7071,0.7071,0",
        "1,0,0,0,0,0,1,1,3\n2,0,0,0,0,0.7071,0.7071,0,3",
        "0,1,0,0,0,0,0,1\n1,2,0,0,0,0,0.7071,0.7071",
        "# columns: id x y z qw qx qy qz\n0 1 0 0 1 0 0 0\n1 2 0 0 0.7071 0 0 0.7071",
        f"%time,field.header.seq,{ECHOED}\n5,0,7,1,0,0,1,7,2,0,0.7071,0.7071\n6,1,8,2,0,0.7071,0.7071",
        "# x, y, yaw\ninitial_pose: [0, 0, 0]\nwaypoints:\n- [1, 0]\n- [2, 0, 1.5708]",
        "waypoints:\n  waypoint0: {pose: [1, 0, 0], orientation: [1, 0, 0, 0]}\n"
        "  waypoint1: {pose: [2, 0, 0], orientation: [0.7071, 0, 0, 0.7071]}",
        "goals:\n- {position: [1, 0, 0], orientation: [0, 0, 0, 1]}\n"
        "- {position: [2, 0, 0], orientation: [0, 0, 0.7071, 0.7071]}",
        "waypoints:\n- name: a\n  pose: {x: 1, y: 0, yaw_deg: 0}\n- name: b\n  pose: {x: 2, y: 0, yaw_deg: 90}",
        "node:\n  ros__parameters:\n    frame: map\n    door: [1, 0, 0]\n    desk: [2, 0, 1.5708]",
        "- door: {x: 1, y: 0}\n- desk: {x: 2, y: 0, th: 1.5708}",
        '{"path": [{"x": 1, "y": 0, "theta": null}, {"x": 2, "y": 0, "theta": 1.5708}]}',
        "header: {stamp: {sec: 4, nanosec: 0}}\nposes:\n"
        "- {header: {stamp: {sec: 0, nanosec: 0}}, pose: {position: {x: 1, y: 0}, orientation: {z: 0, w: 0}}}\n"
        "- {header: {stamp: {sec: 0, nanosec: 0}}, pose: {position: {x: 2, y: 0}, orientation: {z: .7071, w: .7071}}}"
        "\n---\n",
    ],
)
def test_other_ways_to_write_one_route(text):
    meant = Trajectory.from_waypoints([(1, 0), (2, 0, QUARTER)])
    assert np.allclose(Trajectory.from_text(text).samples, meant.samples, atol=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "# timestamp tx ty tz qx qy qz qw\n7 0 0 0 0 0 0 1\n11.5 0.8 0 0 0 0 0 1",
        "# x y z in metres\n# x, y: forward and left\n7 0 0 0 0 0 0 1\n11.5 0.8 0 0 0 0 0 1",
        "timestamp,x,y\n1700000000000,0,0\n1700000004500,0.8,0",
        "sec,nanosec,x,y\n7,0,0,0\n11,500000000,0.8,0",
        "%time,field.header.stamp,field.x,field.y\n7000000000,0,0,0\n11500000000,0,0.8,0",
        "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],q_RS_w [],q_RS_z []\n0,0,0,1,0\n4500000000,0.8,0,1,0",
        "header: {stamp: {sec: 7, nanosec: 0}}\npose: {position: {x: 0, y: 0}}\n---\n"
        "header: {stamp: {sec: 11, nanosec: 500000000}}\npose: {position: {x: 0.8, y: 0}}\n---\n",
    ],
)
def test_other_ways_to_write_the_time(text):
    route = Trajectory.from_text(text)
    assert (route.length, route.duration) == pytest.approx((0.8, 4.5))


def test_a_log_that_cannot_be_kept_to_is_timed_afresh_but_a_plan_is_refused():
    rows = np.outer(np.arange(100), [0.01, 0.02, 0])
    jittery = rows + np.random.default_rng(0).normal(0, 0.005, rows.shape) * [0, 1, 1]
    log, plan = ("t,x,y\n" + "\n".join(",".join(map(str, row)) for row in table) for table in (jittery, rows))
    for route in (Trajectory.from_text(log), Trajectory.from_text(plan, within=0.05)):
        assert route.duration == pytest.approx(7.5, abs=0.2)
        assert "times" in summarise(route)["warnings"][0]
    with pytest.raises(InputError, match="speed reaches 2"):
        Trajectory.from_text(plan)


def test_relative_takes_a_noisy_path_s_heading_from_many_points():
    points = np.outer(np.arange(0, 5, 0.02), [0.6, 0.8]) + np.random.default_rng(0).normal(7, 0.01, (250, 2))
    route = Trajectory.from_text("x,y\n" + "\n".join(f"{x},{y}" for x, y in points), relative=True)
    assert (route.x[-1], route.y[-1]) == pytest.approx((5, 0), abs=0.05)


STORED = json.loads((SAMPLES / "routes-0.1.0.json").read_text())


@pytest.mark.parametrize("name", STORED)
def test_stored_routes_give_the_trajectory_of_release_0_1_0(name):
    """Each holds a file, and nine of the samples that the release made of it."""
    samples = Trajectory.from_text(STORED[name]["text"], relative=STORED[name]["relative"]).samples
    assert np.allclose(samples[np.linspace(0, len(samples) - 1, 9).astype(int)], STORED[name]["samples"], atol=1e-5)


@given(
    st.lists(st.sampled_from([*"xy12 \n,:[]{}", "- ", ": ", "pose", "orientation", "waypoints", "---"]), max_size=30)
)
def test_garbled_yaml_is_read_or_refused_but_never_crashes(parts):
    with contextlib.suppress(InputError):
        assert Trajectory.from_text("- " + "".join(parts)).duration > 0
