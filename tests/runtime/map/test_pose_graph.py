"""Geometry alone: graphs of made-up paths, with no images."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.sim.camera import D435
from runtime.core.geometry import Pose2, moved_points, wrap_angle
from runtime.core.limits import Limits
from runtime.errors import Refused
from runtime.map.keyframes import MapKeyframe
from runtime.map.paths import nodes_of
from runtime.map.pose_graph import Edge, PoseGraph, Route
from runtime.map.queries import Failure, Plan
from runtime.map.site_map import Catalogue, SiteMap
from runtime.map.topometric import TopometricPose
from runtime.mapping.joining import Closure, choose_edges
from runtime.planning.legs import LONGEST_LEG, plan_leg
from runtime.planning.reach import check_goals, cut_off_without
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


def route_graph(routes, edges, *places):
    """Each route has a map keyframe every 0.8 m, facing the way it was taught."""
    graph = PoseGraph([*routes, *(each for each, _ in places)], [*edges, *(edge for _, edge in places)])
    keyframes = [
        (each.identity, row[2], (*row[:2], math.atan2(*(after - row)[1::-1])))
        for each in routes
        for row, after in zip(each.nodes[::8], each.nodes[1::8], strict=False)
    ]
    names, along, poses = zip(*keyframes, strict=True)
    catalogue = Catalogue(list(names), np.array(along), np.array(poses), None, lambda _: MapKeyframe(*[None] * 4))
    return RouteGraph(SiteMap(graph, catalogue))


def planner(*site):
    def plan(start, *goals, must_stop=False, blocked=()):
        return plan_leg(route_graph(*site), Plan(D435, start, goals, must_stop, blocked), Limits())

    return plan


def stops(trajectory):
    return int(np.count_nonzero(np.diff((np.abs(trajectory.v) < 0.02).astype(int)) == -1)) - 1


def test_a_loop_that_has_drifted_closes_in_the_picture_and_stays_true_locally():
    drifted = circle("ring", 10, 0.99 * math.tau)
    end = Pose2(*drifted.nodes[-1, :2], 0.99 * math.tau)
    graph = PoseGraph([drifted], [Edge("ring", 0.0, "ring", drifted.nodes[-1, 2], end.inverse(), 0.01)])
    assert math.dist(drifted.nodes[0, :2], drifted.nodes[-1, :2]) > 0.6
    assert math.dist(graph.points[0], graph.points[-1]) < 0.01
    steps = [np.hypot(*np.diff(points, axis=0).T) for points in (graph.points, drifted.nodes[:, :2])]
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


def test_a_blocked_path_is_left_for_another_and_with_none_it_says_so():
    start, at = TopometricPose("hall", 0.0, Pose2()), [TopometricPose("hall", x, Pose2(x)) for x in (6.0, 2.0)]
    assert crossing()(start, "end", blocked=at[:1])[1].y.max() > 3.9
    assert "no taught route leads" in crossing()(start, "end", blocked=at[1:]).reason


def test_routes_with_a_wall_between_them_or_far_apart_by_edges_are_not_joined():
    there_and_back = route(
        "u", [(6, 0, 0), (6, 0, QUARTER), (6, 0.55, QUARTER), (6, 0.55, math.pi), (0, 0.55, math.pi)]
    )
    assert not len(PoseGraph([there_and_back], []).junctions.pairs)
    assert not len(PoseGraph([circle("long", 25)], []).junctions.pairs)
    assert len(PoseGraph([circle("short", 3)], []).junctions.pairs)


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


@pytest.mark.parametrize("distance", [0.0, 0.002, 0.004, 0.006, 0.0099])
def test_within_a_centimetre_of_the_goal_it_only_turns_to_its_heading(distance):
    goal = Pose2(2, 0.1, 0.7)
    plan = planner([route("hall", [(4, 0)])], [], place("p", "hall", 2, goal))
    for bearing, yaw in itertools.product(np.linspace(-3, 3, 9), (0, 0.002, -0.02, 0.1, -1.5)):
        start = goal @ Pose2(distance * math.cos(bearing), distance * math.sin(bearing), yaw)
        _, trajectory = plan(TopometricPose("hall", 2.0, start), "p")
        assert not trajectory.samples[:, 1:3].any()
        assert np.abs(np.diff(trajectory.yaw)).sum() <= abs(yaw) + 1e-6
        assert trajectory.yaw[-1] == pytest.approx(-yaw, abs=0.004)


def chain_of_three():
    """Routes a, b and c end to end, and a fourth that nothing joins to them."""
    edges = [Edge("a", 3.0, "b", 0.0, Pose2(3), 0.005), Edge("b", 3.0, "c", 0.0, Pose2(3), 0.005)]
    spots = [("dock", "a", 0), ("door", "a", 1), ("desk", "c", 3), ("shed", "yard", 3)]
    routes = [route(name, [(3, 0)]) for name in ("a", "b", "c", "yard")]
    return route_graph(routes, edges, *(place(name, on, x, Pose2(x)) for name, on, x in spots))


@pytest.mark.parametrize(("removed", "expected"), [("a", ["dock", "door"]), ("b", ["desk"]), ("yard", ["shed"])])
def test_a_removal_cuts_off_the_places_outside_the_largest_group(removed, expected):
    assert cut_off_without(chain_of_three().map.graph, removed) == expected


def test_goals_on_two_parts_are_refused_but_a_start_on_another_part_is_not():
    check_goals(chain_of_three(), ["dock", "desk", "desk"], TopometricPose("yard", 0.0, Pose2()))
    with pytest.raises(Refused, match="from 'desk' to 'shed'"):
        check_goals(chain_of_three(), ["dock", "desk", "shed"], None)


def test_a_closure_that_is_inconsistent_or_has_a_rival_is_rejected():
    def run(onto, shift, on_first):
        return [Closure(Edge(onto, on_first + n, "new", float(n), Pose2(shift), 0.01), Pose2(n), 50) for n in range(3)]

    routes = [route("old", [(20, 0)]), route("new", [(5, 0)])]
    true, twin = run("old", 2, 2.0), run("old", 12, 12.0)
    assert len(choose_edges(PoseGraph(routes, []), true)) == 3
    assert not choose_edges(PoseGraph(routes, []), true + twin)
    known = [Edge("old", 2.0, "new", 0.0, Pose2(2), 0.005)]
    assert choose_edges(PoseGraph(routes, known), twin + true) == [closure.edge for closure in true]
