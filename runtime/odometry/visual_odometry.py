"""The first part of the pipeline: a frame, the wheels and the last command give the base's motion."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.events import Event, event
from runtime.core.geometry import Pose2, invert
from runtime.odometry.detectors import FreezeDetector, KidnapDetector
from runtime.odometry.response import BaseResponse
from runtime.odometry.state import OdometryState, PoseEstimate, TrackedFrame
from runtime.odometry.timeline import Interval, Timeline
from runtime.values import Odometry, StereoFrame, Twist
from runtime.vision.tracker import Tracker
from runtime.vision.tracks import Tracks

PoseSource = Callable[[float], Pose2 | None]
"""The base's pose at a time, in any fixed frame; None if it is not known."""

# Variances of x, y and yaw for each metre or radian moved.
_TRACKED = np.diag(np.square([0.003, 0.003, 0.001]))  # the drift on long routes in the simulator
_DEAD_RECKONED = np.diag(np.square([0.02, 0.02, 0.04]))  # that of a small base's wheels
_STILL = 0.005  # metres or radians; several times the jitter of a standing robot's pose
_STOPPING_TIME = 0.25  # seconds within that, from which on its steps count as jitter


class VisualOdometry:
    """It lives as long as the camera does. A baseline may take its pose from another `source`."""

    def __init__(
        self,
        tracker: Tracker,
        T_base_camera: Floats,
        base_delay: float,
        source: Literal["vision", "wheels"] | PoseSource,
        start: PoseEstimate,
    ) -> None:
        self.tracker = tracker
        self._T_base_camera = T_base_camera
        self._source = source
        self._response = BaseResponse(base_delay)
        self._timeline = Timeline(self._response)
        self._freeze = FreezeDetector()
        self._kidnap = KidnapDetector()
        self._pose = start.pose
        self._covariance: Floats = np.reshape(start.covariance, (3, 3))
        self._T_world_base = invert(T_base_camera)  # the tracker's world is its first camera frame
        self._world: tuple[int, int] | None = None  # changes when the tracker's world jumps; None while it is lost
        self._resting_at = start.pose
        self._rest_time = 0.0

    @property
    def estimate(self) -> PoseEstimate:
        return PoseEstimate(self._pose, tuple(self._covariance.ravel().tolist()))

    def remount(self, T_base_camera: Floats) -> None:
        """For a camera on a moving head: where it was when the next frame was exposed."""
        self._T_base_camera = T_base_camera
        self.tracker.remount(T_base_camera)

    def update(
        self, frame: StereoFrame | None, wheels: Odometry | None, now: float | None, command: Twist, is_anchored: bool
    ) -> OdometryState:
        """While a route `is_anchored` in the tracker's world, no new map may begin: the route would move with it."""
        interval = self._timeline.advance(frame, wheels, now, command)
        tracks, frozen = self._track(frame, wheels, interval, is_anchored)
        measured = self._measure(interval.t, tracks)
        motion, is_displaced = self._move(interval, tracks, measured)
        return OdometryState(
            interval=interval,
            pose=self._pose,
            motion=motion,
            distance=abs(motion.x) if self._rest_time < _STOPPING_TIME else 0.0,
            rest_time=self._rest_time,
            is_displaced=is_displaced,
            T_world_base=self._T_world_base,
            blindness=frozen or (self._blindness(tracks) if measured is None else None),
            is_visual=self._source == "vision",
            tracks=tracks,
            seen=self._tracked(frame, tracks) if frame and tracks and not tracks.lost else None,
            T_base_camera=self._T_base_camera,
            command=command,
            actuation=self._response.actuation,
            in_flight=self._response.motion(interval.t, interval.now + self._response.delay),
            warnings=self._warnings(tracks),
        )

    def _track(
        self, frame: StereoFrame | None, wheels: Odometry | None, interval: Interval, is_anchored: bool
    ) -> tuple[Tracks | None, Event | None]:
        """Gives the tracks, and the event of a frozen camera."""
        if is_anchored and self.tracker.may_restart:
            self.tracker.trust_pose()
        self.tracker.may_restart = not is_anchored
        if frame is None:
            return None, None
        # Driving by the wheels is how the mount is calibrated, so the tracker must not lean on the mount then.
        tracks = self.tracker.track(frame, None if self._source == "wheels" else wheels)
        frozen = None if tracks.lost else self._freeze.check(frame, interval.moved)
        return replace(tracks, reason=frozen.message) if frozen else tracks, frozen

    def _measure(self, t: float, tracks: Tracks | None) -> Floats | None:
        """T_world_base."""
        if self._source == "vision":
            return tracks.T_world_camera @ invert(self._T_base_camera) if tracks and not tracks.lost else None
        pose = self._timeline.wheels.pose_at(t) if self._source == "wheels" else self._source(t)
        return pose.matrix() if pose else None

    def _move(self, interval: Interval, tracks: Tracks | None, measured: Floats | None) -> tuple[Pose2, bool]:
        """Gives the motion, and whether the robot may have been carried. Across a jump, the wheels give the motion."""
        before = self._T_world_base
        self._T_world_base = before @ interval.moved.matrix() if measured is None else measured
        in_world = Pose2.from_matrix(invert(before) @ self._T_world_base)
        world = self._world
        if tracks:
            self._world = None if measured is None else (tracks.restarts, self.tracker.landmark_map.mergers)
        is_seen = measured is not None and world is not None and world == self._world
        motion = in_world if is_seen else interval.moved
        self._add(motion, _TRACKED if is_seen and tracks and not tracks.is_reckoned else _DEAD_RECKONED, interval.dt)
        self._response.observe(interval.t, self._pose if is_seen else None)
        return motion, bool(tracks and self._kidnap.check(tracks, in_world, interval))

    def _add(self, motion: Pose2, noise: Floats, dt: float) -> None:
        """P = F P F' + |motion| Q, where F adds the heading's error, times the step, to the position's."""
        before = self._pose
        self._pose = before @ motion
        self._rest_time += dt
        if math.hypot(*(self._resting_at.inverse() @ self._pose)) > _STILL:
            self._resting_at = self._pose
            self._rest_time = 0.0
        if self._rest_time < _STOPPING_TIME:
            F = np.array(((1.0, 0.0, before.y - self._pose.y), (0.0, 1.0, self._pose.x - before.x), (0.0, 0.0, 1.0)))
            self._covariance = F @ self._covariance @ F.T + math.hypot(*motion) * noise

    def _tracked(self, frame: StereoFrame, tracks: Tracks) -> TrackedFrame:
        return TrackedFrame(self.tracker.rig, frame, tracks, self.tracker.landmark_map, self._T_base_camera)

    def _blindness(self, tracks: Tracks | None) -> Event:
        if self._source != "vision":
            return event("no_odometry")
        return event("vision_lost", cause=tracks.reason if tracks else "the camera sends no images: check its cable")

    def _warnings(self, tracks: Tracks | None) -> tuple[Event, ...]:
        reckoning = event("reckoning", error=tracks.uncertainty) if tracks and tracks.is_reckoned else None
        return tuple(filter(None, (reckoning, self.tracker.calibration.warning)))
