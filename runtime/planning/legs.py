"""The next leg of an errand: its way, where it ends, its trajectory, and the looks along it."""

import math

import numpy as np

from runtime.core.arrays import Floats, Ints
from runtime.core.geometry import Pose2, moved_points
from runtime.core.limits import Limits
from runtime.map.pose_graph import PLACE_REACH
from runtime.map.queries import Failure, Leg, PathKeyframe, Plan
from runtime.map.site_map import SiteMap
from runtime.planning.route_graph import RouteGraph, turn_between
from runtime.planning.shaping import shape_way
from runtime.trajectory.trajectory import Trajectory

LONGEST_LEG = 30.0  # metres; the loop holds no more of the site than this

FARTHEST_START = PLACE_REACH + 0.3
_AT_THE_PLACE = 0.3  # metres from which it drives straight there
_PASSING_GAP, _PASSING_TURN = 0.12, 0.3  # a place that lies so well on the way is passed without a stop
_GLANCE_AFTER, _GLANCE_SPACING = 10.0, 3.0  # metres without looks, in which the tracker drifts by about 5 cm
_BESIDE = 10  # nodes past each end of a piece's stretch whose looks still serve
_LEAST_SLACK = 0.02


def plan_leg(atlas: SiteMap, ways: RouteGraph, plan: Plan, limits: Limits) -> tuple[Leg, Trajectory] | Failure:
    network = atlas.network
    if plan.goals[0] not in network.numbers:
        return Failure("the place has been removed: see trajservo places")
    name = network.routes[network.numbers[plan.goals[0]]].name
    if network.part(plan.start.route) != network.part(plan.goals[0]):
        return Failure(f"no taught route joins {name!r} to where the robot is: teach one", is_lost=True)
    pose = network.pose_of(plan.start)
    goal = network.node_at(plan.goals[0], 0.0)
    if math.dist(pose[:2], network.points[goal]) < _AT_THE_PLACE:
        return _leg(atlas, ways, pose, plan.start.route, np.array([2 * goal]), [], "place", None, limits)
    node = network.nearest_node(plan.start)
    if node is None or math.dist(pose[:2], network.points[node]) > FARTHEST_START:
        return Failure(f"the robot is not near a taught route: move it to within {PLACE_REACH:g} m of one", True)
    blocked = [network.pose_of(where) for where in plan.blocked if where.route in network.numbers]
    if (states := ways.shortest(ways.facing(node, pose), 2 * goal, blocked)) is None:
        return Failure(f"no taught route leads to {name!r}: teach one that passes within {PLACE_REACH:g} m of it")
    states, passes = _through_goals(atlas, ways, states, plan)
    states, ending, end_yaw = _cut(atlas, ways, states, plan.start.dead_reckoned)
    passes = [index for index in passes if index < len(states) - 1]
    return _leg(atlas, ways, pose, plan.start.route, states, passes, ending, end_yaw, limits)


def _metres(points: Floats) -> Floats:
    return np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))


def _through_goals(atlas: SiteMap, ways: RouteGraph, states: Ints, plan: Plan) -> tuple[Ints, list[int]]:
    """Goes on past each goal that needs no stop. Gives the indices of those."""
    network = atlas.network
    passes = list[int]()
    for goal in () if plan.must_stop else plan.goals[1:]:
        if goal not in network.numbers or _metres(network.points[states // 2])[-1] > LONGEST_LEG + 2:
            break
        onward = ways.shortest(int(states[-1]), 2 * network.node_at(goal, 0.0))
        if onward is None or min(len(states), len(onward)) < 5:
            break
        around = np.concatenate([states[-3:], onward[1:3]])
        gaps = np.hypot(*(network.points[around[[1, 3]] // 2] - network.points[states[-1] // 2]).T)
        if (
            gaps.max() > _PASSING_GAP
            or turn_between(ways.headings[around], ways.headings[states[-1]]).max() > _PASSING_TURN
        ):
            break
        passes.append(len(states) - 1)
        states = np.concatenate([states, onward[1:]])
    return states, passes


def _cut(atlas: SiteMap, ways: RouteGraph, states: Ints, blind: float) -> tuple[Ints, str, float | None]:
    """Where it has long had no looks, it stops at one that faces another way, and turns to see where it is."""
    metres = _metres(atlas.network.points[states // 2])
    has_looks = ways.has_looks[states]
    last_seen = np.maximum.accumulate(np.where(has_looks, metres, -blind))
    next_seen = np.minimum.accumulate(np.where(has_looks, metres, metres[-1])[::-1])[::-1]
    is_due = (metres - last_seen > _GLANCE_AFTER) & (np.minimum(metres, next_seen - metres) > _GLANCE_SPACING)
    for index in np.flatnonzero(is_due & (metres < LONGEST_LEG) & np.isin(states // 2, atlas.nodes)).tolist():
        return states[: index + 1], "glance", float(atlas.poses[np.argmax(atlas.nodes == states[index] // 2), 2])
    if metres[-1] > LONGEST_LEG + 2:
        return states[metres <= LONGEST_LEG], "more", None
    return states, "place", None


def _leg(
    atlas: SiteMap,
    ways: RouteGraph,
    pose: Pose2,
    start_piece: str,
    states: Ints,
    passes: list[int],
    ending: str,
    end_yaw: float | None,
    limits: Limits,
) -> tuple[Leg, Trajectory]:
    network = atlas.network
    to_leg = pose.inverse()
    end_yaw = float(ways.headings[states[-1]]) if ending == "place" else end_yaw
    is_goal = np.isin(np.arange(len(states)), passes)
    # A turn round at a node has that node twice, and a place is no way to drive through unless it is a goal.
    is_kept = (np.append(np.diff(states // 2), 1) != 0) & (network.kinds[states // 2] == "route") | is_goal
    is_kept[-1] = True
    states = states[is_kept]
    is_goal = is_goal[is_kept]
    nodes = states // 2
    points = moved_points(to_leg, network.points[nodes])
    frames = network.frames(nodes)
    frames = np.column_stack([moved_points(to_leg, frames[:, :2]), frames[:, 2] - pose.yaw])
    is_joint = (np.abs(np.diff(nodes)) != 1) | (np.diff(network.route_of[nodes]) != 0)
    route = shape_way(
        np.vstack([(0, 0), points]),
        np.append(True, is_joint),
        np.append(False, is_goal),
        None if end_yaw is None else end_yaw - pose.yaw,
        limits,
    )
    metres = _metres(points)
    pieces, route_of = np.unique(network.route_of[nodes], return_inverse=True)
    leg = Leg(
        points,
        metres,
        tuple(network.routes[piece].identity for piece in pieces),
        route_of,
        network.along[nodes],
        frames,
        ~ways.has_looks[states] & (network.kinds[nodes] == "route"),
        _signposts(atlas, ways, to_leg, start_piece, nodes, metres, np.flatnonzero(is_joint) + 1),
        tuple(metres[is_goal].tolist()),
        ending,
    )
    return leg, route


def _signposts(
    atlas: SiteMap, ways: RouteGraph, to_leg: Pose2, start_piece: str, nodes: Ints, metres: Floats, joints: Ints
) -> tuple[PathKeyframe, ...]:
    network = atlas.network
    posts = list[PathKeyframe]()
    stretches = [(part, _LEAST_SLACK) for part in np.split(np.arange(len(nodes)), joints)]
    for number, joint in enumerate(joints.tolist(), 1):
        first, second = nodes[joint - 1 : joint + 1].tolist()
        slack = ways.slacks.get((first, second)) or ways.slacks.get((second, first)) or 0.05
        stretches[number] = stretches[number][0], max(slack, _LEAST_SLACK)

    def add(index: int, at: float, slack: float) -> None:
        look = atlas.look(index)
        posts.append(PathKeyframe(look._replace(pose=to_leg @ look.pose), atlas.catalogue.routes[index], at, slack))

    for stretch, slack in stretches:
        own = nodes[stretch]
        is_near = (own.min() - _BESIDE <= atlas.nodes) & (atlas.nodes <= own.max() + _BESIDE)
        for index in np.flatnonzero(is_near & (network.route_of[atlas.nodes] == network.route_of[own[0]])).tolist():
            add(index, float(metres[stretch[np.abs(own - atlas.nodes[index]).argmin()]]), slack)
    # What it sees where it stands may belong to a piece that the way does not use.
    known = {post.route for post in posts if post.metres < 1}
    is_beside = (np.hypot(*moved_points(to_leg, atlas.poses[:, :2]).T) < 0.8) & (
        atlas.parts == network.part(start_piece)
    )
    for index in np.flatnonzero(is_beside).tolist():
        piece = atlas.catalogue.routes[index]
        if piece not in known and (piece == start_piece or len(nodes) == 1):
            add(index, 0.0, _LEAST_SLACK)
    return tuple(posts)
