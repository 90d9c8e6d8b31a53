"""Geometry alone: networks of made-up paths, with no images."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.sim.camera import D435
from runtime.core.geometry import Pose2, moved_points, wrap_angle
from runtime.core.limits import Limits
from runtime.map.keyframes import MapKeyframe
from runtime.map.pose_graph import Edge, PoseGraph, Route, nodes_of
from runtime.map.queries import Failure, Plan
from runtime.map.site_map import Catalogue, SiteMap
from runtime.map.topometric import TopometricPose
from runtime.mapping.joining import Overlap, choose_links
from runtime.planning.legs import LONGEST_LEG, plan_leg
from runtime.planning.route_graph import RouteGraph
from runtime.trajectory.timed import first_violation
from runtime.trajectory.trajectory import Trajectory

QUARTER = math.pi / 2


def route(name, waypoints):
    return Route(name, name, "route", nodes_of(Trajectory.from_waypoints(waypoints).samples[::2, 1:4]))


def circle(name, radius, turn=math.tau):
    angles = np.linspace(0, turn, int(60 * radius * turn))
    return Route(
        name, name, "route", nodes_of(np.column_stack([radius * np.sin(angles), radius * (1 - np.cos(angles)), angles]))
    )


def place(name, on, along, pose):
    return Route(name, name, "place", np.zeros((1, 3))), Edge(on, along, name, 0.0, pose, 0.005)


def planner(pieces, links, *places):
    """Each route has a look every 0.8 m, facing the way it was taught."""
    network = PoseGraph([*pieces, *(piece for piece, _ in places)], [*links, *(link for _, link in places)])
    looks = [
        (piece.identity, row[2], (*row[:2], math.atan2(*(after - row)[1::-1])))
        for piece in pieces
        for row, after in zip(piece.nodes[::8], piece.nodes[1::8], strict=False)
    ]
    names, along, poses = zip(*looks, strict=True)
    atlas = SiteMap(
        network,
        Catalogue(np.arange(len(looks)), list(names), np.array(along), np.array(poses), None),
        lambda _: MapKeyframe(*[None] * 4),
    )

    def plan(start, *goals, must_stop=False, blocked=()):
        return plan_leg(atlas, RouteGraph(atlas), Plan(D435, start, goals, must_stop, blocked), Limits())

    return plan


def stops(trajectory):
    return int(np.count_nonzero(np.diff((np.abs(trajectory.v) < 0.02).astype(int)) == -1)) - 1


def test_a_loop_that_has_drifted_closes_in_the_picture_and_stays_true_locally():
    drifted = circle("ring", 10, 0.99 * math.tau)
    end = Pose2(*drifted.nodes[-1, :2], 0.99 * math.tau)
    network = PoseGraph([drifted], [Edge("ring", 0.0, "ring", drifted.nodes[-1, 2], end.inverse(), 0.01)])
    assert math.dist(drifted.nodes[0, :2], drifted.nodes[-1, :2]) > 0.6
    assert math.dist(network.points[0], network.points[-1]) < 0.01
    steps = [np.hypot(*np.diff(points, axis=0).T) for points in (network.points, drifted.nodes[:, :2])]
    assert np.abs(steps[0] - steps[1]).max() < 0.001


def crossing():
    hall, side = (
        route("hall", [(8, 0)]),
        route(
            "side",
            [
                (0, 0, QUARTER),
                (0, 3, QUARTER),
                (-1, 4, math.pi),
                (-3, 4, math.pi),
                (-4, 3, -QUARTER),
                (-4, -3, -QUARTER),
            ],
        ),
    )
    return planner(
        [hall, side],
        [Edge("hall", 8.0, "side", 0.0, Pose2(8), 0.005)],
        place("desk", "side", 99, Pose2(-4, -3, -QUARTER)),
        place("end", "hall", 8, Pose2(8)),
    )


def test_routes_join_where_they_cross_and_the_turn_is_taken_without_a_stop():
    leg, trajectory = crossing()(TopometricPose("hall", 0.0, Pose2()), "desk")
    assert (leg.ending, stops(trajectory)) == ("place", 0)
    assert trajectory.length == pytest.approx(7, abs=0.3)
    assert trajectory.samples[-1, 1:4] == pytest.approx([4, -3, -QUARTER], abs=0.002)


def test_a_blocked_way_is_left_for_another_and_with_none_it_says_so():
    start, at = TopometricPose("hall", 0.0, Pose2()), [TopometricPose("hall", x, Pose2(x)) for x in (6.0, 2.0)]
    assert crossing()(start, "end", blocked=at[:1])[1].y.max() > 3.9
    assert "no taught route leads" in crossing()(start, "end", blocked=at[1:]).reason


def test_routes_with_a_wall_between_them_or_far_apart_by_measured_links_are_not_joined():
    there_and_back = route(
        "u", [(6, 0, 0), (6, 0, QUARTER), (6, 0.55, QUARTER), (6, 0.55, math.pi), (0, 0.55, math.pi)]
    )
    junctions = PoseGraph([there_and_back], []).junctions
    assert not len(junctions.first)
    assert not len(PoseGraph([circle("long", 25)], []).junctions.first)
    assert len(PoseGraph([circle("short", 3)], []).junctions.first)


def test_laps_go_through_places_without_a_stop_unless_it_is_to_wait():
    plan = planner(
        [circle("ring", 1.5)], [], place("a", "ring", 0, Pose2()), place("b", "ring", 4.7, Pose2(0, 3, math.pi))
    )
    start = TopometricPose("ring", 0.3, Pose2(0.3, 0.03, 0.2))
    leg, trajectory = plan(start, *"ba" * 6)
    assert (leg.ending, len(leg.passes), stops(trajectory)) == ("more", 6, 0)
    assert leg.metres[-1] == pytest.approx(LONGEST_LEG, abs=0.2)
    leg, _ = plan(start, *"ba" * 6, must_stop=True)
    assert (leg.ending, leg.passes) == ("place", ())


def test_a_long_way_back_is_broken_by_a_glance_the_other_way():
    plan = planner([route("hall", [(25, 0)])], [], place("dock", "hall", 0, Pose2()))
    leg, trajectory = plan(TopometricPose("hall", 25.0, Pose2(25, 0, math.pi)), "dock")
    assert (leg.ending, bool(leg.is_new.all())) == ("glance", True)
    assert (trajectory.length, abs(wrap_angle(trajectory.yaw[-1]))) == pytest.approx((10.4, math.pi), abs=0.5)


def test_parts_that_nothing_joins_are_named():
    plan = planner([route("a", [(3, 0)]), route("b", [(3, 0)])], [], place("desk", "b", 3, Pose2(3)))
    assert plan(TopometricPose("a", 0.0, Pose2()), "desk") == Failure(
        "no taught route joins 'desk' to where the robot is: teach one", True
    )


@settings(max_examples=40)
@given(
    st.floats(0, 8),
    st.floats(-0.5, 0.5),
    st.floats(-3.1, 3.1),
    st.floats(0.3, 7.7),
    st.floats(-0.6, 0.6),
    st.floats(-3.1, 3.1),
)
def test_from_any_start_it_ends_on_the_place_within_the_limits_and_near_the_route(x, y, yaw, to_x, to_y, to_yaw):
    start, goal = Pose2(x, y, yaw), Pose2(to_x, to_y, to_yaw)
    _, trajectory = planner([route("hall", [(8, 0)])], [], place("p", "hall", to_x, goal))(
        TopometricPose("hall", x, start), "p"
    )
    assert math.hypot(*goal.inverse() @ start @ Pose2(*trajectory.samples[-1, 1:4])) < 0.007
    assert not first_violation(trajectory.samples, Limits())
    assert np.abs(moved_points(start, trajectory.samples[:, 1:3])[:, 1]).max() < max(abs(y), abs(to_y)) + 0.12
    assert trajectory.v.min() > -0.15


def test_a_look_alike_that_would_bend_the_site_or_has_a_twin_is_not_linked():
    def run(onto, shift, on_first):
        return [Overlap(Edge(onto, on_first + n, "new", float(n), Pose2(shift), 0.01), Pose2(n), 50) for n in range(3)]

    pieces = [route("old", [(20, 0)]), route("new", [(5, 0)])]
    true, twin = run("old", 2, 2.0), run("old", 12, 12.0)
    assert len(choose_links(PoseGraph(pieces, []), [], true)) == 3
    assert not choose_links(PoseGraph(pieces, []), [], true + twin)
    known = [Edge("old", 2.0, "new", 0.0, Pose2(2), 0.005)]
    assert choose_links(PoseGraph(pieces, known), known, twin + true) == [overlap.link for overlap in true]
