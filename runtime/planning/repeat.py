"""The rest of one taught route, from where the robot stands on it."""

import math

import numpy as np

from runtime.core.arrays import Floats, Image, Ints
from runtime.core.geometry import Pose2, wrap_angle
from runtime.core.limits import Limits
from runtime.errors import Refused
from runtime.localisation.global_localiser import prior_along, weigh_evidence
from runtime.localisation.matcher import KeyframeMatcher
from runtime.map.keyframes import MapKeyframe
from runtime.map.paths import cusps, distances_to, metres_along, nodes_of
from runtime.map.pose_graph import PoseGraph, Route
from runtime.map.queries import Leg, Search
from runtime.map.route import TURN_RADIUS, TaughtRoute
from runtime.map.site_map import Catalogue, SiteMap
from runtime.map.topometric import TopometricPose
from runtime.planning.legs import leg_over
from runtime.trajectory.trajectory import Trajectory

MAX_OFFSET = 0.5  # metres from the route at which the robot may start
MAX_TURN = math.radians(30)  # likewise, from the route's heading

_AT_THE_END = 0.05  # metres of route left, below which there is nothing to drive
_SAME_PASS = 60  # rows of the path, about half a metre, within which a nearer row belongs to the same pass
_REGISTERED = 3  # map keyframes; under new shadows, one alone may put the robot 20 cm off
_WAYPOINT_STEP = 0.3  # metres; a smooth curve through these stays within 2 cm of the path
_WAYPOINT_TURN = 0.3  # radians, likewise
_ON_THE_SPOT = 0.06  # metres that the base may wander while it turns on the spot
_MERGING = 4.0  # metres along the route for each metre that the robot starts beside it


class RouteRepeater:
    def __init__(self, route: TaughtRoute) -> None:
        self._route = route
        self._matcher = KeyframeMatcher(route.rig)
        self._map = map_of_route(
            self._matcher, route.parent_edge.identity, route.path, route.view_rows, route.keyframes
        )

    def join(self, image: Image, T_base_camera: Floats, limits: Limits) -> tuple[Trajectory, Leg]:
        """Both are in the robot's frame. Raises `Refused` unless the robot is surely on the route."""
        path = self._route.path
        row, pose = self._localise(image, T_base_camera)
        nearest = Pose2(*path[row].tolist())
        offset = math.dist(pose[:2], nearest[:2])
        turn = abs(wrap_angle(pose.yaw - nearest.yaw))
        if offset > MAX_OFFSET or turn > MAX_TURN:
            raise Refused(
                f"the robot is {offset:.2f} m and {math.degrees(turn):.0f} deg from the route: "
                f"move it to within {MAX_OFFSET:g} m and {math.degrees(MAX_TURN):.0f} deg"
            )
        if _distances(path[row:], nearest).max() < _AT_THE_END:
            raise Refused("the robot is at the end of this route: move it to the start")
        start = TopometricPose(self._route.parent_edge.identity, float(self._route.along[row]), pose)
        nodes = np.arange(self._map.graph.node_at(start.route, start.along), len(self._map.graph.points))
        trajectory = Trajectory.from_waypoints(waypoints_along(path[row:], pose), limits)
        return trajectory, leg_over(self._map, start, nodes, ending="route")

    def _localise(self, image: Image, T_base_camera: Floats) -> tuple[int, Pose2]:
        """Gives the nearest row of the path, and the robot's pose in the route's frame as it holds there."""
        path = self._route.path
        search = Search(self._route.rig, T_base_camera, image)
        result = weigh_evidence(self._map, self._matcher, search, prior_along(self._route.length))
        if result.is_ambiguous:
            raise Refused("this view fits two places on the route: move the robot to a more distinctive one")
        if not result.start:
            raise Refused("the robot does not recognise this place: put it on the route, facing along it")
        pose = result.start.pose
        # Where the route passes twice, as a loop does at its start, the first pass is meant.
        gaps = _distances(path, pose)
        row = _nearest_on_pass(path, int(np.argmax(gaps < gaps.min() + MAX_OFFSET)), pose)
        # The passes differ by the drift between them, so the pose is registered again on this one.
        views = np.argsort(np.abs(self._route.view_rows - row))[:_REGISTERED]
        pose = self._matcher.refined([self._route.keyframes[view] for view in views.tolist()], pose)
        return _nearest_on_pass(path, row, pose), pose


def map_of_route(
    matcher: KeyframeMatcher, identity: str, path: Floats, rows: Ints, keyframes: list[MapKeyframe]
) -> SiteMap:
    """With a map keyframe at each of these rows. No loop is closed, so the path stays as it was taught."""
    catalogue = Catalogue(
        routes=[identity] * len(keyframes),
        along=metres_along(path)[rows],
        poses=np.array([keyframe.pose for keyframe in keyframes]),
        keys=np.array([matcher.keys_of(keyframe) for keyframe in keyframes]),
        fetch=keyframes.__getitem__,
    )
    return SiteMap(PoseGraph([Route(identity, "", "route", nodes_of(path))], []), catalogue)


def waypoints_along(path: Floats, pose: Pose2) -> list[Pose2]:
    """The path in the frame of a robot at `pose`, which merges into it gradually."""
    poses = [Pose2(*row) for row in path.tolist()]
    kept = list[Pose2]()
    last = poses[0]
    merging = _MERGING * math.dist(last[:2], pose[:2])
    is_movable = False
    for here, is_cusp in zip(poses, cusps(poses), strict=True):
        distance = math.dist(here[:2], last[:2])
        turn = abs(wrap_angle(here.yaw - last.yaw))
        if is_cusp or distance > _WAYPOINT_STEP or turn > _WAYPOINT_TURN:
            if is_cusp and is_movable and distance < _WAYPOINT_STEP / 2:
                kept.pop()  # the cusp replaces a waypoint just before it
                distance += _WAYPOINT_STEP
            is_spin = distance < _ON_THE_SPOT and (turn > 0.02 or bool(kept))
            if is_spin and not kept:
                kept.append(last if merging > _MERGING * _ON_THE_SPOT else Pose2(pose.x, pose.y, last.yaw))
            last = Pose2(kept[-1].x, kept[-1].y, here.yaw) if is_spin else here
            merging = 0.0 if is_cusp or is_spin else merging - distance
            kept += [last] if merging <= 0 else []
            is_movable = merging <= 0 and not (is_cusp or is_spin)
    return [pose.inverse() @ waypoint for waypoint in kept]


def _distances(path: Floats, pose: Pose2) -> Floats:
    """In metres, with a turn counted as the travel that changes the view as much."""
    return np.asarray(np.hypot(distances_to(path, pose), 2 * TURN_RADIUS * np.sin((path[:, 2] - pose.yaw) / 2)))


def _nearest_on_pass(path: Floats, row: int, pose: Pose2) -> int:
    first = max(row - _SAME_PASS, 0)
    nearest = first + int(_distances(path[first : row + _SAME_PASS], pose).argmin())
    return row if nearest == row else _nearest_on_pass(path, nearest, pose)
