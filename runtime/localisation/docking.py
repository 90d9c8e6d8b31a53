"""Docking in front of an upright ChArUco board, or a row of ArUco markers.

The dock's frame is where the base is to stop: `distance` from the target's centre, and facing it.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import cv2
import numpy as np
from pydantic import Field, model_validator

from runtime.core.arrays import Floats, Image
from runtime.core.events import Event, event
from runtime.core.geometry import Pose2, rigid
from runtime.core.limits import Limits
from runtime.core.settings import Settings
from runtime.errors import Refused
from runtime.odometry.state import OdometryState
from runtime.trajectory.trajectory import Trajectory
from runtime.values import StereoFrame, StereoRig
from runtime.vision.mirage import Degenerate, View, pose_error, projection

_RUN_IN = 0.5  # metres of straight approach, in which the last sideways error fades
_MAX_ERROR = 1.5  # pixels
_MAX_OBLIQUITY = math.radians(50)
_CORNER_NOISE = 0.2  # pixels of sigma
_EYE_SHIFT = 0.5  # pixels of sigma between the two eyes
_REFINEMENTS = 3
_PLAN_WEIGHT = 5  # sightings that the one it was planned from counts for, so that the route does not leap
_MEMORY = 0.97  # of the weight, for each sighting
_MAX_UNSEEN = 0.5  # metres that it may near the target without seeing it


class Target(Settings):
    """The defaults fit an A2 sheet, and are found from 2 m by a D435 at 640x480."""

    dictionary: str = "4X4_50"
    columns: int = Field(default=4, ge=3, le=20)  # of squares
    rows: int = Field(default=3, ge=3, le=20)
    square_mm: float = Field(default=130.0, ge=10, le=500)
    marker_mm: float = Field(default=100.0, ge=5, le=500)
    markers: tuple[int, ...] = ()  # ids from left to right, `square_mm` from centre to centre, in place of a board
    distance: float = Field(default=0.6, ge=0.3, le=3)

    @model_validator(mode="after")
    def _printable(self) -> "Target":
        if not hasattr(cv2.aruco, f"DICT_{self.dictionary.upper()}"):
            raise ValueError(f"has no marker dictionary {self.dictionary!r}: name one such as 4X4_50")
        if self.marker_mm >= self.square_mm:
            raise ValueError("needs marker_mm to be less than square_mm")
        return self

    def board(self) -> Any:
        words = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{self.dictionary.upper()}"))
        square = self.square_mm / 1000
        marker = self.marker_mm / 1000
        if self.markers:
            return cv2.aruco.GridBoard((len(self.markers), 1), marker, square - marker, words, np.array(self.markers))
        return cv2.aruco.CharucoBoard((self.columns, self.rows), square, marker, words)


@cache
def _detector(target: Target) -> tuple[Any, Any]:
    """OpenCV's board, and its detector."""
    board = target.board()
    parameters = cv2.aruco.DetectorParameters()
    parameters.adaptiveThreshWinSizeMin = parameters.adaptiveThreshWinSizeMax = 15
    parameters.minMarkerPerimeterRate = 0.02
    # From 2 m a marker's cell is three pixels wide, so only its middle is read.
    parameters.perspectiveRemovePixelPerCell = 8
    parameters.perspectiveRemoveIgnoredMarginPerCell = 0.25
    parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    if target.markers:
        return board, cv2.aruco.ArucoDetector(board.getDictionary(), parameters)
    corners = cv2.aruco.CharucoParameters()
    corners.minMarkers = 1
    return board, cv2.aruco.CharucoDetector(board, corners, parameters)


class TargetFinder:
    def __init__(self, target: Target, rig: StereoRig, T_base_camera: Floats) -> None:
        self._target = target
        self._projections = [projection(rig, T_base_camera, is_right) for is_right in (False, True)]

    def locate(self, frame: StereoFrame) -> Pose2 | None:
        """The base in the dock's frame. The target's height is not needed: it only shifts z."""
        views = [
            View(M, *self._find(image)) for M, image in zip(self._projections, (frame.left, frame.right), strict=True)
        ]
        try:
            T = _upright(views, pose_error(views), self._target.distance)
        except Degenerate:
            return None
        for M, points, pixels, _ in views:
            seen = np.column_stack([points, np.ones(len(points))]) @ (M @ T).T
            if len(points) < 4 or np.abs(seen[:, :2] / seen[:, 2:] - pixels).mean() > _MAX_ERROR:
                return None
        # A far target's tilt is poorly known, but the place of its centre is not. So that is kept.
        x, y, _, _ = T @ [self._target.distance, 0, 0, 1]
        return (Pose2(x, y, math.atan2(-T[0, 1], T[1, 1])) @ Pose2(-self._target.distance)).inverse()

    def _find(self, image: Image) -> tuple[Floats, Floats]:
        board, detector = _detector(self._target)
        found = detector.detectMarkers(image) if self._target.markers else detector.detectBoard(image)
        points, pixels = (None, None) if found[1] is None else board.matchImagePoints(found[0], found[1])
        if points is None or pixels is None:
            return np.zeros((0, 3)), np.zeros((0, 2))
        if not self._target.markers:  # the six inner corners of a small board tell little of its tilt
            corners = dict(zip(board.getIds().ravel().tolist(), board.getObjPoints(), strict=True))
            known = [
                (corners[key], seen[0]) for key, seen in zip(found[3].ravel(), found[2], strict=True) if key in corners
            ]
            points = np.vstack([points.reshape(-1, 3), *(point for point, _ in known)])
            pixels = np.vstack([pixels.reshape(-1, 2), *(pixel for _, pixel in known)])
        right, down, _ = (points.reshape(-1, 3) - np.divide(board.getRightBottomCorner(), 2)).T
        return np.column_stack([np.full(len(right), self._target.distance), -right, -down]), pixels.reshape(-1, 2)


def _upright(views: list[View], T: Floats, distance: float) -> Floats:
    """Refines T_base_dock by the pixels, for a target that stands upright.

    A third of a pixel between the two eyes tilts a free fit by 20 degrees at 2 m, so each eye may also be shifted.
    """
    if min(len(view.points) for view in views) < 4:
        raise Degenerate("an eye sees too little of it")

    def pose(values: Floats) -> Floats:
        x, y, z, yaw = values[:4].tolist()
        return Pose2(x, y, yaw).matrix() @ rigid(np.eye(3), (-distance, 0, z))

    def residuals(values: Floats) -> Floats:
        errors = [values[4:] * _CORNER_NOISE / _EYE_SHIFT]
        for (M, points, pixels, _), shift in zip(views, (0.0, values[4:]), strict=True):
            seen = (M @ pose(values))[:, :3] @ points.T + (M @ pose(values))[:, 3:]
            errors.append(((seen[:2] / seen[2]).T + shift - pixels).ravel())
        return np.concatenate(errors)

    centre = (T @ [distance, 0, 0, 1])[:3]
    fits = []
    bearing = math.atan2(centre[1], centre[0])
    yaw = math.atan2(-T[0, 1], T[1, 1])
    # A small flat target looks much the same when it is turned the other way about the line of sight.
    for guess in (yaw, 2 * bearing - yaw):
        values = np.array([*centre, guess, 0.0, 0.0])
        for _ in range(_REFINEMENTS):
            errors = residuals(values)
            J = np.column_stack([(residuals(values + step) - errors) / 1e-6 for step in 1e-6 * np.eye(6)])
            values -= np.linalg.solve(J.T @ J + np.diag([0, 0, 0, 1.0, 0, 0]), J.T @ errors)
        fits.append((float(np.square(residuals(values)).sum()), pose(values)))
    return min(fits, key=lambda fit: fit[0])[1]


class DockGoal(NamedTuple):
    target: Target
    start: Pose2  # of the base, in the dock's frame


def plan_docking(
    target: Target, rig: StereoRig, T_base_camera: Floats, frame: StereoFrame, limits: Limits
) -> tuple[Trajectory, DockGoal]:
    if (start := TargetFinder(target, rig, T_base_camera).locate(frame)) is None:
        raise Refused("the target is not in view of both cameras: face it from nearer, and check the table [dock]")
    if start.x > -1.4 * _RUN_IN or math.atan2(abs(start.y), -start.x - _RUN_IN) > _MAX_OBLIQUITY:
        raise Refused(f"the dock is {-start.x:.2f} m ahead and {abs(start.y):.2f} m aside: start further back")
    waypoints = [start.inverse() @ Pose2(x) for x in (-_RUN_IN, 0.0)]
    return Trajectory.from_waypoints(waypoints, limits), DockGoal(target, start)


class Docking:
    """Ties the route's frame to the target. Odometry carries each sighting on, and nearer ones count for more."""

    def __init__(self, goal: DockGoal, rig: StereoRig, odometry: OdometryState) -> None:
        self._finder = TargetFinder(goal.target, rig, odometry.T_base_camera)
        self._T_dock_target = Pose2(goal.target.distance)
        self._T_route_target = goal.start.inverse() @ self._T_dock_target
        self._T_odom_target = odometry.pose @ self._T_route_target
        self._seen_from = math.hypot(*self._T_route_target[:2])
        self._weight = _PLAN_WEIGHT * self._seen_from**-4
        self.failure: Event | None = None

    def update(self, frame: StereoFrame | None, T_odom_base: Pose2) -> Pose2:
        """Gives T_route_odom."""
        distance = math.dist(T_odom_base[:2], self._T_odom_target[:2])
        if frame and (T_dock_base := self._finder.locate(frame)):
            self._weight = _MEMORY * self._weight + distance**-4
            self._seen_from = distance
            sighting = T_odom_base @ T_dock_base.inverse() @ self._T_dock_target
            self._T_odom_target = self._T_odom_target.toward(sighting, distance**-4 / self._weight)
        if self._seen_from - distance > _MAX_UNSEEN:
            self.failure = event("target_lost", distance=self._seen_from - distance)
        return self._T_route_target @ self._T_odom_target.inverse()
