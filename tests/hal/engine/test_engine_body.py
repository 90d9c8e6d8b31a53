import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trimesh.triangles import closest_point

from hal.engine.body import EngineBody
from hal.engine.building import Building, plain
from hal.engine.nearest import offsets_to_axis, offsets_to_ball
from hal.engine.shapes import SILL_HEIGHT, box, ramp, sheet, sill
from hal.sim.body import BodySettings
from runtime.core.geometry import Pose2, rigid

EXACT = BodySettings(wheel_size_error=0, wheel_mismatch=0, track_width_error=0, slip=0)
FLOOR = sheet((-2, -2, 0), (7, 0, 0), (0, 4, 0), plain(0.5))


def block(size, centre):
    return box(size, plain(0.5)).moved(rigid(np.eye(3), centre))


def roll(things, seconds, speeds=(0.4, 0.4)):
    body = EngineBody(EXACT, 0, Building((FLOOR, *things)), 0.2)
    poses = []
    body.after_step.append(lambda: poses.append(body.matrix_at(body.now())))
    body.command_wheels(*speeds)
    body.advance_to(seconds)
    return body, np.array(poses)


@given(st.integers(0, 10_000))
def test_nearest_points_agree_with_trimesh(seed):
    corners = np.random.default_rng(seed).normal(0, 1, (20, 3, 3))
    expected = closest_point(corners, np.zeros((20, 3)))
    assert offsets_to_ball(corners, np.zeros(3), 10.0) == pytest.approx(expected, abs=1e-6)


def test_only_the_part_of_a_triangle_at_the_shells_height_counts():
    leaning = np.array([[(2.0, -1, 0), (2, 1, 0), (0, 0, 2)]])
    assert offsets_to_axis(leaning, np.eye(4), 0.0, 0.5) == pytest.approx(np.array([[1.5, 0, 0]]))
    assert not len(offsets_to_axis(leaning, np.eye(4), 2.5, 3.0))


@pytest.mark.parametrize("speeds", [(0.4, 0.4), (-0.1, 0.1), (0.2, 0.3), (-0.2, -0.2)])
def test_on_a_flat_floor_it_goes_where_its_wheels_say(speeds):
    body, _ = roll([], 2, speeds)
    assert body.wheel_travel == pytest.approx(np.multiply(speeds, 1.8), rel=0.04)
    assert body.pose == pytest.approx(Pose2.rolled(*body.wheel_travel, EXACT.track_width), abs=0.015)


@pytest.mark.parametrize(
    ("thing", "height", "pitch_deg"),
    [(sill(Pose2(1)), SILL_HEIGHT, (3, 6)), (ramp(Pose2(2), plain(0.5)), math.tan(math.radians(5)), (4.8, 5.4))],
)
def test_it_climbs_a_sill_and_a_ramp_with_no_contact(thing, height, pitch_deg):
    body, poses = roll([thing], 10)
    assert body.pose.x == pytest.approx(3.9, abs=0.06)
    assert poses[:, 2, 3].max() == pytest.approx(height, abs=0.002)
    assert pitch_deg[0] < math.degrees(math.asin(poses[:, 2, 0].max())) < pitch_deg[1]
    assert body.clearance > 0.1


@pytest.mark.parametrize("thing", [block((1, 2, 1), (1.5, 0, 0.5)), block((0.02, 0.02, 0.4), (1.01, 0, 0.2))])
def test_a_wall_or_a_thin_leg_stops_it_and_counts_as_contact(thing):
    body, _ = roll([thing], 2.6)
    assert body.pose.x == pytest.approx(0.8, abs=0.01)
    assert body.clearance < 0


def test_it_drives_inside_one_hollow_mesh_and_under_a_table():
    hall, table = block((6, 1, 3), (2, 0, 1.4)), block((1, 1, 0.04), (1, 0, 0.7))
    body, _ = roll([hall, table], 5)
    assert body.pose.x > 1.9
    assert body.clearance == pytest.approx(0.3, abs=0.005)


def test_a_fall_counts_as_contact():
    assert roll([], 5, (-0.5, -0.5))[0].clearance < 0
