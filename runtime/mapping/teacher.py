"""Collects a route while the robot is driven, pushed, or follows a trajectory."""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, Image, Ints
from runtime.core.geometry import Pose2, invert, wrap_angle
from runtime.errors import Refused
from runtime.map.keyframes import compress, half_size
from runtime.map.route import TAUGHT_LANDMARK, TURN_RADIUS, TaughtRoute, keyframe_landmarks, keyframe_views
from runtime.map.topometric import ParentEdge, TopometricPose
from runtime.odometry.state import TrackedFrame
from runtime.vision.landmarks import FREE, Records

MAX_LENGTH = 300.0  # metres; a teach pass is held in memory until it is saved
MAX_VIEWS = 1500  # likewise, for one that turns a lot

_PATH_STEP = 0.008  # metres
_PATH_TURN = 0.015  # radians
_VIEW_STEP = 0.4  # metres
_PROVEN = 4  # sightings of a landmark
_SHORTEST = 0.2  # metres or radians


class _View(NamedTuple):
    row: int  # of the path
    T_world_camera: Floats
    image: Image  # the left one, at half size
    ids: Ints  # of the landmarks in sight


class Teacher:
    """A route's world is the frame of its first view, whatever the tracker's own is."""

    def __init__(self, parent_edge: ParentEdge) -> None:
        self.parent_edge = parent_edge
        self.length = 0.0
        self.ended = ""  # why it takes no more
        self.cut_short = ""  # once it is closed: why it is not the whole teach pass
        self._first: TrackedFrame | None = None
        self._last: tuple[TrackedFrame, Ints] | None = None  # with a copy of its ids
        self._T_view_world: Floats = np.eye(4)  # of the first
        self._pose = Pose2()
        self._path: list[Pose2] = []
        self._views: list[_View] = []
        self._kept: dict[int, Records] = {}
        self._since_view = math.inf

    @property
    def topometric_pose(self) -> TopometricPose | None:
        """On the route so far, while it is one."""
        is_route = self.length > _SHORTEST and not self.ended
        return TopometricPose(self.parent_edge.identity, self.length, self._pose) if is_route else None

    def observe(self, seen: TrackedFrame) -> None:
        if self._first is None:
            self._first = seen
            self._T_view_world = invert(seen.tracks.T_world_camera)
        if seen.landmarks is not self._first.landmarks:
            self.ended = self.ended or "the camera was changed"
        if seen.tracks.restarts != self._first.tracks.restarts:
            self.ended = self.ended or "the camera lost its place"
        if self.ended:
            return
        T_route_camera = self._first.T_base_camera @ self._T_view_world @ seen.tracks.T_world_camera
        self._extend_path(Pose2.from_matrix(T_route_camera @ invert(seen.T_base_camera)))
        self._last = seen, seen.tracks.ids.copy()
        if self._since_view > _VIEW_STEP:
            self._add_view(*self._last)
        if self.length > MAX_LENGTH or len(self._views) >= MAX_VIEWS:
            self.ended = f"a taught route may have {MAX_LENGTH:g} m and {MAX_VIEWS} views at most"

    def close(self, cut_short: str = "") -> None:
        """On the loop's thread. After it, `route` no longer touches the tracker."""
        if self.ended != "finished":
            self.cut_short = self.ended or cut_short
        if self._last and not self.ended:
            self._add_view(*self._last)
        self.ended = "finished"

    def route(self) -> TaughtRoute:
        """For saving. It compresses the images, which takes too long for the loop."""
        if not (self._first and self._kept) or self.length + abs(self._path[-1].yaw) < _SHORTEST:
            raise Refused(f"the robot moved only {self.length:.2f} m, so there is nothing to save")
        views = [self._views[index] for index in keyframe_views(len(self._views))]
        ids = np.array(list(self._kept))
        landmarks = np.array(list(self._kept.values()))
        return TaughtRoute(
            rig=self._first.rig,
            T_route_world=self._first.T_base_camera,
            path=np.array(self._path),
            view_rows=np.array([view.row for view in views]),
            view_poses=self._T_view_world @ np.array([view.T_world_camera for view in views]),
            jpegs=[compress(view.image) for view in views],
            landmarks=[
                keyframe_landmarks(
                    landmarks, np.flatnonzero(np.isin(ids, view.ids)), view.T_world_camera, self._first.rig
                )
                for view in views
            ],
            parent_edge=self.parent_edge,
        )

    def _extend_path(self, pose: Pose2) -> None:
        self._pose = pose
        last = self._path[-1] if self._path else pose
        distance = math.dist(pose[:2], last[:2])
        turn = abs(wrap_angle(pose.yaw - last.yaw))
        if not self._path or distance > _PATH_STEP or turn > _PATH_TURN:
            self._path.append(pose)
            self.length += distance
            self._since_view += distance + TURN_RADIUS * turn

    def _add_view(self, seen: TrackedFrame, ids: Ints) -> None:
        """The last view's landmarks are stored now, when their depths are better than they were then."""
        landmarks = seen.landmarks.landmarks
        before = self._views[-1].ids if self._views else ids
        is_proven = (landmarks["id"] != FREE) & (landmarks["hits"] >= _PROVEN)
        slots = np.flatnonzero(np.isin(landmarks["id"], np.append(before, ids)) & is_proven)
        records = landmarks[slots][list(TAUGHT_LANDMARK.names or ())].astype(TAUGHT_LANDMARK)
        for index, key in enumerate(landmarks["id"][slots].tolist()):
            if key in self._kept:
                for name in ("point", "state", "covariance"):
                    self._kept[key][name] = records[name][index]
            else:
                self._kept[key] = records[index].copy()
        self._views.append(_View(len(self._path) - 1, seen.tracks.T_world_camera, half_size(seen.frame.left), ids))
        self._since_view = 0.0
