"""Collects a route while the robot is driven, pushed, or follows a trajectory."""

import math

import cv2
import numpy as np

from runtime.core.arrays import Floats, Image, Ints
from runtime.core.geometry import Pose2, invert, wrap_angle
from runtime.errors import Refused
from runtime.map.route import MAX_LENGTH, MAX_VIEWS, TAUGHT_LANDMARK, TURN_RADIUS, TaughtRoute
from runtime.map.topometric import ParentEdge, TopometricPose
from runtime.values import StereoFrame, StereoRig
from runtime.vision.landmarks import FREE, LandmarkMap, Records
from runtime.vision.tracks import Tracks

_PATH_STEP = 0.008
_PATH_TURN = 0.015
_VIEW_STEP = 0.4
_PROVEN = 4  # frames
_SHORTEST = 0.2


class Teacher:
    def __init__(
        self, rig: StereoRig, T_base_camera: Floats, landmark_map: LandmarkMap, parent_edge: ParentEdge
    ) -> None:
        self.parent_edge = parent_edge
        self._pose = Pose2()
        self._rig = rig
        self._T_camera_base = invert(T_base_camera)
        self._map = landmark_map
        self._T_route_world: Floats = np.eye(4)
        self._path: list[Pose2] = []
        self._views: list[tuple[int, Floats, Image, Ints]] = []  # place, pose, image, and the ids in sight
        self._kept: dict[int, Records] = {}
        self._last: tuple[StereoFrame, Floats, Ints] | None = None
        self.length = 0.0
        self._since_view = math.inf
        self.ended = ""  # why it takes no more
        self.cut_short = ""  # once it is closed: why it is not the whole lesson
        self.is_midway = False  # along a trajectory that the robot was to follow

    @property
    def whereabouts(self) -> TopometricPose | None:
        """On the route so far, while it is one."""
        is_route = self.length > _SHORTEST and not self.ended
        return TopometricPose(self.parent_edge.identity, self.length, self._pose) if is_route else None

    def observe(self, frame: StereoFrame, tracks: Tracks) -> None:
        if tracks.restarts and not self.ended:
            self.ended = "the camera lost its place"
        if tracks.lost or self.ended:
            return
        if not self._path:
            self._T_route_world = invert(tracks.T_world_camera @ self._T_camera_base)
        self._pose = pose = Pose2.from_matrix(self._T_route_world @ tracks.T_world_camera @ self._T_camera_base)
        last = self._path[-1] if self._path else pose
        distance = math.dist(pose[:2], last[:2])
        turn = abs(wrap_angle(pose.yaw - last.yaw))
        if not self._path or distance > _PATH_STEP or turn > _PATH_TURN:
            self._path.append(pose)
            self.length = self.length + distance
            self._since_view = self._since_view + distance + TURN_RADIUS * turn
        self._last = frame, tracks.T_world_camera, tracks.ids.copy()
        if self._since_view > _VIEW_STEP:
            self._add_view(*self._last)
        if self.length > MAX_LENGTH or len(self._views) >= MAX_VIEWS:
            self.ended = f"a taught route may have {MAX_LENGTH:g} m and {MAX_VIEWS} views at most"

    def close(self) -> None:
        """On the loop's thread. After it, `route` no longer touches the tracker."""
        if self.ended != "finished":
            self.cut_short = self.ended or "the robot did not reach the end of its route" * self.is_midway
        if self._last and not self.ended:
            self._add_view(*self._last)
        self.ended = "finished"

    def route(self) -> TaughtRoute:
        """For saving. It has no pictures of its landmarks, since those are cut from the views when it is read."""
        if self.length + abs(self._path[-1].yaw if self._path else 0) < _SHORTEST or not self._kept:
            raise Refused(f"the robot moved only {self.length:.2f} m, so there is nothing to save")
        index_of = {key: index for index, key in enumerate(self._kept)}
        places, poses, images, ids = zip(*self._views, strict=True)
        sightings = [(view, index_of[key]) for view, keys in enumerate(ids) for key in keys.tolist() if key in index_of]
        landmarks = np.array(list(self._kept.values()))
        pictures = np.zeros(0, np.uint8)
        views = np.array(places), np.array(poses), np.array(images)
        return TaughtRoute(
            self._rig, self._T_route_world, np.array(self._path), *views, np.array(sightings), landmarks, pictures
        )

    def _add_view(self, frame: StereoFrame, T_world_camera: Floats, ids: Ints) -> None:
        """The last view's landmarks are stored now, when their depths are better than they were then."""
        landmarks = self._map.landmarks
        before = self._views[-1][3] if self._views else ids
        is_proven = (landmarks["id"] != FREE) & (landmarks["hits"] >= _PROVEN)
        slots = np.flatnonzero(np.isin(landmarks["id"], np.append(before, ids)) & is_proven)
        records = landmarks[slots][list(TAUGHT_LANDMARK.names or ())].astype(TAUGHT_LANDMARK)
        for index, key in enumerate(landmarks["id"][slots].tolist()):
            if key in self._kept:
                for name in ("point", "state", "covariance"):
                    self._kept[key][name] = records[name][index]
            else:
                self._kept[key] = records[index].copy()
        self._views.append((len(self._path) - 1, T_world_camera, np.asarray(cv2.pyrDown(frame.left), np.uint8), ids))
        self._since_view = 0.0
