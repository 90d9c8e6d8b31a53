"""The next leg of a mission: its path, where it ends, its trajectory, and the map keyframes along it."""

import math
from collections.abc import Sequence

import numpy as np

from runtime.core.arrays import Bools, Floats, Ints
from runtime.core.geometry import moved_points
from runtime.core.limits import Limits
from runtime.map.paths import distances_to, metres_along, turn_between
from runtime.map.pose_graph import PLACE_REACH, PoseGraph
from runtime.map.queries import Failure, Leg, PathKeyframe, Plan
from runtime.map.site_map import SiteMap
from runtime.map.topometric import TopometricPose
from runtime.planning.route_graph import RouteGraph
from runtime.planning.shaping import shape_path
from runtime.trajectory.trajectory import Trajectory

LONGEST_LEG = 30.0  # metres; the loop holds no more of the site than this
FARTHEST_START = PLACE_REACH + 0.3  # metres from a route, so that it can leave any place

_SHORTEST_REST = 2.0  # metres past the longest leg that are not worth a leg of their own
_AT_THE_PLACE = 0.3  # metres from which it drives straight there
_PASSING_GAP = 0.12  # metres from the nodes beside it, within which a place is passed without a stop
_PASSING_TURN = 0.3  # radians from their headings, likewise
_GLANCE_AFTER = 10.0  # metres without map keyframes, in which odometry drifts by about 5 cm
_GLANCE_SPACING = 3.0  # metres from the leg's start and from the next map keyframe, within which no glance is worth it
_BESIDE = 10  # nodes past each end of a route's stretch whose map keyframes still serve
_AT_THE_START = 0.8  # metres from the robot within which those of other routes serve
_LEAST_SIGMA = 0.02  # metres by which any route may be misplaced against the one before
_SKIPPED_SIGMA = 0.05  # the same where the leg skips a place between two junctions


def find_path(
    routes: RouteGraph, start: TopometricPose, goal: str, blocked: Sequence[TopometricPose] = ()
) -> Ints | Failure:
    """The states that lead to a place."""
    graph = routes.map.graph
    if goal not in graph.numbers or graph.kinds[end := graph.node_at(goal)] == "retired":
        return Failure("the place has been moved or removed since the robot was sent there: send it again")
    name = graph.route_at(end).name
    if graph.part(start.route) != graph.part(goal):
        return Failure(f"no taught route joins {name!r} to where the robot is: teach one", is_lost=True)
    pose = graph.pose_of(start)
    if math.dist(pose[:2], graph.points[end]) < _AT_THE_PLACE:
        return np.array([2 * end])
    node = graph.nearest_node(start)
    if node is None or math.dist(pose[:2], graph.points[node]) > FARTHEST_START:
        return Failure(f"the robot is not near a taught route: move it to within {PLACE_REACH:g} m of one", True)
    obstacles = [graph.pose_of(where) for where in blocked if where.route in graph.numbers]
    if (states := routes.shortest(routes.facing(node, pose), 2 * end, obstacles)) is None:
        return Failure(f"no taught route leads to {name!r}: teach one that passes within {PLACE_REACH:g} m of it")
    return states


def plan_leg(routes: RouteGraph, plan: Plan, limits: Limits) -> tuple[Leg, Trajectory] | Failure:
    graph = routes.map.graph
    if isinstance(path := find_path(routes, plan.start, plan.goals[0], plan.blocked), Failure):
        return path
    states, passes = _through_goals(routes, path, () if plan.must_stop else plan.goals[1:])
    states, ending, end_yaw = _cut(routes, states, plan.start.dead_reckoned)
    is_pass = np.append(np.isin(np.arange(len(states) - 1), passes), False)
    # A turn round at a node has that node twice, and a place is driven through only if it is a goal.
    is_kept = (np.append(np.diff(states // 2), 1) != 0) & (graph.kinds[states // 2] == "route") | is_pass
    is_kept[-1] = True
    nodes = states[is_kept] // 2
    leg = leg_over(routes.map, plan.start, nodes, ending)
    trajectory = shape_path(
        points=np.vstack([(0, 0), leg.points]),
        is_junction=np.append(True, _is_junction(graph, nodes)),
        is_goal=np.append(False, is_pass[is_kept]),
        end_yaw=None if end_yaw is None else end_yaw - graph.pose_of(plan.start).yaw,
        limits=limits,
    )
    is_new = ~routes.has_keyframes[states[is_kept]] & (graph.kinds[nodes] == "route")
    return leg._replace(is_new=is_new, passes=tuple(leg.metres[is_pass[is_kept]].tolist())), trajectory


def leg_over(site_map: SiteMap, start: TopometricPose, nodes: Ints, ending: str) -> Leg:
    """In the frame of a robot at `start`. It passes no goal, and runs as it was taught."""
    graph = site_map.graph
    to_leg = graph.pose_of(start).inverse()
    metres = metres_along(graph.points[nodes])
    numbers, route_of = np.unique(graph.route_of[nodes], return_inverse=True)
    keyframes = []
    for index, at, sigma in _keyframes_along(site_map, start, nodes, metres):
        keyframe = site_map.keyframe(index)
        keyframe = keyframe._replace(pose=to_leg @ keyframe.pose)
        keyframes.append(PathKeyframe(keyframe, site_map.catalogue.routes[index], metres=at, edge_sigma=sigma))
    return Leg(
        points=moved_points(to_leg, graph.points[nodes]),
        metres=metres,
        routes=tuple(graph.routes[number].identity for number in numbers),
        route_of=route_of,
        along=graph.along[nodes],
        frames=np.column_stack([moved_points(to_leg, graph.frames[nodes, :2]), graph.frames[nodes, 2] + to_leg.yaw]),
        is_new=np.zeros(len(nodes), bool),
        keyframes=tuple(keyframes),
        passes=(),
        ending=ending,
    )


def _through_goals(routes: RouteGraph, states: Ints, goals: Sequence[str]) -> tuple[Ints, list[int]]:
    """Goes on to further goals while the last one needs no stop. Gives the indices at which it passes them."""
    graph = routes.map.graph
    passes = list[int]()
    for goal in goals:
        if goal not in graph.numbers or metres_along(graph.points[states // 2])[-1] > LONGEST_LEG + _SHORTEST_REST:
            break
        onward = routes.shortest(int(states[-1]), 2 * graph.node_at(goal))
        if onward is None or min(len(states), len(onward)) < 5:
            break
        around = np.concatenate([states[-3:], onward[1:3]])
        gaps = distances_to(graph.points[around[[1, 3]] // 2], graph.points[states[-1] // 2])
        turns = turn_between(routes.headings[around], routes.headings[states[-1]])
        if gaps.max() > _PASSING_GAP or turns.max() > _PASSING_TURN:
            break
        passes.append(len(states) - 1)
        states = np.concatenate([states, onward[1:]])
    return states, passes


def _cut(routes: RouteGraph, states: Ints, dead_reckoned: float) -> tuple[Ints, str, float | None]:
    """Gives the leg's states, ending and last heading. Long after any map keyframe, it stops and turns to face one."""
    site_map = routes.map
    metres = metres_along(site_map.graph.points[states // 2])
    has_keyframes = routes.has_keyframes[states]
    last_seen = np.maximum.accumulate(np.where(has_keyframes, metres, -dead_reckoned))
    next_seen = np.minimum.accumulate(np.where(has_keyframes, metres, metres[-1])[::-1])[::-1]
    is_due = (metres - last_seen > _GLANCE_AFTER) & (np.minimum(metres, next_seen - metres) > _GLANCE_SPACING)
    for index in np.flatnonzero(is_due & (metres < LONGEST_LEG) & np.isin(states // 2, site_map.nodes)).tolist():
        return states[: index + 1], "glance", float(site_map.poses[np.argmax(site_map.nodes == states[index] // 2), 2])
    if metres[-1] > LONGEST_LEG + _SHORTEST_REST:
        return states[metres <= LONGEST_LEG], "more", None
    return states, "place", float(routes.headings[states[-1]])


def _is_junction(graph: PoseGraph, nodes: Ints) -> Bools:
    """For each step between them."""
    return np.asarray((np.abs(np.diff(nodes)) != 1) | (np.diff(graph.route_of[nodes]) != 0))


def _keyframes_along(
    site_map: SiteMap, start: TopometricPose, nodes: Ints, metres: Floats
) -> list[tuple[int, float, float]]:
    """Each one's index, its metres along the leg, and the sigma of the junction before it."""
    graph = site_map.graph
    found = []
    for stretch in np.split(np.arange(len(nodes)), np.flatnonzero(_is_junction(graph, nodes)) + 1):
        own = nodes[stretch]
        is_crossed = (graph.junctions.pairs == (nodes[stretch[0] - 1], own[0])).all(axis=1)
        sigma = float(max(graph.junctions.sigmas[is_crossed], default=_SKIPPED_SIGMA)) if stretch[0] else 0.0
        is_near = (own.min() - _BESIDE <= site_map.nodes) & (site_map.nodes <= own.max() + _BESIDE)
        for index in np.flatnonzero(is_near & (site_map.route_of == graph.route_of[own[0]])).tolist():
            at = metres[stretch[np.abs(own - site_map.nodes[index]).argmin()]]
            found.append((index, float(at), max(sigma, _LEAST_SIGMA)))
    # What the robot sees where it stands may belong to a route that the leg does not use.
    is_extra = ~np.isin(site_map.route_of, [site_map.route_of[index] for index, at, _ in found if at < 1])
    is_extra &= (site_map.route_of == graph.numbers[start.route]) | (len(nodes) == 1)
    is_extra &= site_map.parts == graph.part(start.route)
    is_extra &= distances_to(site_map.poses, graph.pose_of(start)) < _AT_THE_START
    return found + [(index, 0.0, _LEAST_SIGMA) for index in np.flatnonzero(is_extra).tolist()]
