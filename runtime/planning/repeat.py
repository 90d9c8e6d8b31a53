"""The rest of one taught route, from where the robot stands on it."""

import math

import numpy as np

from runtime.core.arrays import Floats, Image
from runtime.core.geometry import Pose2, moved_points, wrap_angle
from runtime.core.limits import Limits
from runtime.errors import Refused
from runtime.localisation.global_localiser import SAME_POSITION, prior_of, weigh_evidence
from runtime.localisation.matcher import KeyframeMatcher
from runtime.map.compact import CompactRoute
from runtime.map.pose_graph import PoseGraph, Route, nodes_of
from runtime.map.queries import Leg, PathKeyframe, Search
from runtime.map.route import TURN_RADIUS, cusps
from runtime.map.site_map import Catalogue, SiteMap
from runtime.trajectory.trajectory import Trajectory

MAX_OFFSET = 0.5  # metres from the route at which the robot may start
MAX_TURN = math.radians(30)  # likewise, from the route's heading

_AT_THE_END = 0.05  # metres of route left, below which there is nothing to drive
_SAME_PASS = 60  # rows of the path, about half a metre, within which a nearer row belongs to the same pass
_REGISTERED = 3  # map keyframes; under new shadows, one alone may put the robot 20 cm off
_BEHIND = 1.0  # metres before the start whose map keyframes still serve
_WAYPOINT_STEP = 0.3  # metres; a smooth curve through these stays within 2 cm of the path
_WAYPOINT_TURN = 0.3  # radians, likewise
_ON_THE_SPOT = 0.06  # metres that the base may wander while it turns on the spot
_MERGING = 4.0  # metres along the route for each metre that the robot starts beside it


class RouteRepeater:
    """Holds a map of this route alone. No loop is closed in it, so the path stays as it was taught."""

    def __init__(self, route: CompactRoute) -> None:
        self._route = route
        self._matcher = KeyframeMatcher(route.rig)
        self._along = np.append(0, np.cumsum(np.hypot(*np.diff(route.path[:, :2], axis=0).T)))
        identity = route.parent_edge.identity
        keyframes = [route.look(view) for view in range(len(route.jpegs))]
        catalogue = Catalogue(
            numbers=np.arange(len(keyframes)),
            routes=[identity] * len(keyframes),
            along=self._along[route.view_places],
            poses=np.array([keyframe.pose for keyframe in keyframes]),
            keys=np.array([self._matcher.keys_of(keyframe) for keyframe in keyframes]),
        )
        graph = PoseGraph([Route(identity, "", "route", nodes_of(route.path))], [])
        self._map = SiteMap(graph, catalogue, keyframes.__getitem__)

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
        return Trajectory.from_waypoints(waypoints_along(path[row:], pose), limits), self._leg(self._along[row], pose)

    def _localise(self, image: Image, T_base_camera: Floats) -> tuple[int, Pose2]:
        """Gives the nearest row of the path, and the robot's pose in the route's frame as it holds there."""
        path = self._route.path
        search = Search(self._route.rig, T_base_camera, image)
        # The user says that the robot is on this route and faces along it, which leaves so many poses.
        result = weigh_evidence(self._map, self._matcher, search, prior_of(1 + self._along[-1] / SAME_POSITION))
        if result.is_ambiguous:
            raise Refused("this view fits two places on the route: move the robot to a more distinctive one")
        if not result.start:
            raise Refused("the robot does not recognise this place: put it on the route, facing along it")
        pose = result.start.pose
        # Where the route passes twice, as a loop does at its start, the first pass is meant.
        gaps = _distances(path, pose)
        row = _nearest_on_pass(path, int(np.argmax(gaps < gaps.min() + MAX_OFFSET)), pose)
        # The passes differ by the drift between them, so the pose is registered again on this one.
        views = np.argsort(np.abs(self._route.view_places - row))[:_REGISTERED]
        pose = self._matcher.refined([self._route.look(view) for view in views.tolist()], pose)
        return _nearest_on_pass(path, row, pose), pose

    def _leg(self, start: float, pose: Pose2) -> Leg:
        route = self._map.network.routes[0]
        nodes = route.nodes[self._map.network.node_at(route.identity, start) :]
        metres = nodes[:, 2] - nodes[0, 2]
        keyframes = []
        for view, along in enumerate((self._map.catalogue.along - nodes[0, 2]).tolist()):
            if along > -_BEHIND:
                keyframe = self._route.look(view)
                keyframe = keyframe._replace(pose=pose.inverse() @ keyframe.pose)
                keyframes.append(PathKeyframe(keyframe, route.identity, metres=max(along, 0.0), edge_sigma=0.0))
        return Leg(
            points=moved_points(pose.inverse(), nodes[:, :2]),
            metres=metres,
            routes=(route.identity,),
            route_of=np.zeros(len(nodes), int),
            along=nodes[:, 2],
            frames=np.tile(pose.inverse(), (len(nodes), 1)),
            is_new=np.zeros(len(nodes), bool),
            keyframes=tuple(keyframes),
            passes=(),
            ending="route",
        )


def waypoints_along(path: Floats, pose: Pose2) -> list[Pose2]:
    """The path in the frame of a robot at `pose`, which merges into it gradually."""
    poses = [Pose2(*row) for row in path.tolist()]
    kept = list[Pose2]()
    last = poses[0]
    merging = _MERGING * math.dist(last[:2], pose[:2])
    is_loose = False
    for here, is_cusp in zip(poses, cusps(poses), strict=True):
        distance = math.dist(here[:2], last[:2])
        turn = abs(wrap_angle(here.yaw - last.yaw))
        if is_cusp or distance > _WAYPOINT_STEP or turn > _WAYPOINT_TURN:
            if is_cusp and is_loose and distance < _WAYPOINT_STEP / 2:
                kept.pop()  # the cusp replaces a waypoint just before it
                distance += _WAYPOINT_STEP
            is_spin = distance < _ON_THE_SPOT and (turn > 0.02 or bool(kept))
            if is_spin and not kept:
                kept.append(last if merging > _MERGING * _ON_THE_SPOT else Pose2(pose.x, pose.y, last.yaw))
            last = Pose2(kept[-1].x, kept[-1].y, here.yaw) if is_spin else here
            merging = 0.0 if is_cusp or is_spin else merging - distance
            kept += [last] if merging <= 0 else []
            is_loose = merging <= 0 and not (is_cusp or is_spin)
    return [pose.inverse() @ waypoint for waypoint in kept]


def _distances(path: Floats, pose: Pose2) -> Floats:
    """In metres, with a turn counted as the travel that changes the view as much."""
    offsets = path - pose
    return np.asarray(np.hypot(np.hypot(*offsets[:, :2].T), 2 * TURN_RADIUS * np.sin(offsets[:, 2] / 2)))


def _nearest_on_pass(path: Floats, row: int, pose: Pose2) -> int:
    first = max(row - _SAME_PASS, 0)
    nearest = first + int(_distances(path[first : row + _SAME_PASS], pose).argmin())
    return row if nearest == row else _nearest_on_pass(path, nearest, pose)
