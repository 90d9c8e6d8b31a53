import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runtime import InputError, Trajectory
from runtime.trajectory.parsing import parse_route
from tests.scenes import SAMPLES


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "route.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Trajectory.load(path, **options)

    return load


def test_the_sample_waypoints():
    route = Trajectory.load(SAMPLES / "route-waypoints.csv")
    assert route.at(route.duration).pose == pytest.approx((3, 0, math.pi / 2))


@pytest.mark.parametrize("name", ["route-timed.csv", "route.tum"])
def test_timed_samples_are_followed_as_given(name):
    route = Trajectory.load(SAMPLES / name)
    assert route.duration == 6
    assert route.at(4).pose == pytest.approx((0.6, 0, 0))


CLEAN = "x,y,yaw_deg\n1.5,0.25,20\n3,0,0\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        "x,y,yaw\n[cm],[cm],[deg]\n150,25,20\n# a comment, too\n300,0,0\n",
        "x (cm),y (cm),yaw_deg,name\ncm,cm,deg,-\n150,25,20\n300,0,0\n",
        "Route für Halle 2,,\n,,\n".encode("cp1252") + CLEAN.encode(),
        'X (m),"Y (m)",yaw [deg]\n\n1.5,0.25,20\n1.5,0.25,20\n3,0,0\n,,\n',
        "name,y (mm),x (mm),Yaw_Deg\ndoor,250,1500,20\ndesk,0,3000,0\n",
    ],
)
def test_files_as_people_save_them(load, content):
    assert np.allclose(load(content).samples, load(CLEAN).samples)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("0,0,0\n2,0.2,0\n4,0.6,0\n", "row 1: expected the header.*3 columns is in doubt"),
        ("1,0,0.3\n0,1,0.9\n-1,0,1.2\n0,-1,1.1\n", "3 columns is in doubt"),
        pytest.param("x,y\n" + "1" * 200_000 + "x,2", "is not a number", id="long"),
        ("a,b\n1,2\n", "row 1: expected the header"),
        ("lat,lon\n48.1,11.5\n", "latitude and longitude to metres"),
        ("waypoints:\n- {latitude: 48.1, longitude: 11.5}\n", "latitude and longitude to metres"),
        ("x (ft),y (ft)\n1,0\n", "unknown unit in 'x .ft.'"),
        ("x_px,y_px\n1,0\n", "unknown unit"),
        ("x,y,heding\n1,0,0\n", "resembles"),
        ("odom_x,odom_y,gt_x,gt_y\n1,0,1,0\n", "positions of gt and odom"),
        ("x,y,qz,qw\n1,0,1,1\n", "row 2: .*not a unit quaternion"),
        ("0 0 0 0 0 0 0 1\n5 0 0 1 0 0 0 1\n", "row 2: .*not of the camera"),
        ("waypoints:\n- [1, 0]\n- [2, oops]\n", "waypoint 2: .* is not a point"),
        ("waypoints:\n- {x: 1, y: 0}\n- {x: 2}\n", "waypoint 2, column y: the value is missing"),
        ("waypoints:\n- [1, 0, 90]\n", "waypoint 1: yaw 90 looks like degrees"),
        ("waypoints: [1, 0, 2, 0, 3, 0]\n", "no list of waypoints"),
        ("a:\n- [1, 0]\nb:\n- [2, 0]\n", r"several lists of points \(a, b\)"),
        ("a: &a [*a]\n", "aliases"),
        pytest.param("[" * 100_000, "too deeply|nesting depth", id="deep"),
        ("x,y\n1,0\n2,oops\n", "row 3, column y: 'oops' is not a number"),
        ("x,y\n1,0\n#DIV/0!,1\n3,0\n", "row 3, column x"),
        ("x,y\n1,5,0,2\n", "row 2: 4 values under 2"),
        ("x,y,yaw\n1,0,90\n", "row 2: yaw 90 looks like degrees"),
        ("x,y\n1500,250\n", "row 2: .*millimetres"),
        ("x,y\n50,0\n100,20\n", "does not look like metres"),
        ("x (cm),y\n50,0\n100,20\n", "only one of x and y"),
        ("x,y\n12,7\n13,7\n", "row 2: the route starts 13.9 m from the robot"),
        ("t,x,y\n0,0,0\n2,0.2,0\n1,0.4,0\n", "row 4: t does not increase"),
        ("t,x,y\n0,0,0\n1,3,0\n", "row 3: speed reaches 3.00"),
        ("t,x,y,yaw\n0,0,0,0\n4,0,1,0\n", "sideways"),
        ("t,x,y\n0,5,5\n5,6,5\n", r"row 2: the route starts at \(5.00, 5.00\)"),
        ("0 0 0 0 0.5 0.5 0.5 0.5\n1 0 0 0.1 0.5 0.5 0.5 0.5\n", "not of the camera"),
    ],
)
def test_a_broken_file_is_refused_with_row_and_reason(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


def test_relative_starts_at_the_first_row(load):
    assert load("t,x,y\n0,5,5\n5,5,6\n", relative=True).at(5).pose == pytest.approx((1, 0, 0))


@given(st.text('xyt aw,;."\t\n-019e#', max_size=60))
def test_garbage_is_read_or_refused_but_never_crashes(text):
    with contextlib.suppress(InputError):
        rows = parse_route("x,y\n" + text, "garbage")
        assert not np.isnan(rows.xy).any()
