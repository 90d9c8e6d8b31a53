"""From one stereo frame to one safe command."""

import math
from dataclasses import replace

from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat

from runtime.arrays import Floats
from runtime.control.features import FeatureTrajectory
from runtime.control.full import FullServo
from runtime.control.law import Law, Observation, Prediction
from runtime.control.limiter import Limiter
from runtime.control.locator import FreezeDetector, Locator, PoseSource
from runtime.control.progress import RouteClock
from runtime.control.response import BaseResponse
from runtime.control.servo import TrajectoryServo
from runtime.errors import InputError
from runtime.events import Event, event
from runtime.geometry import Pose2, checked_rigid, invert
from runtime.limits import Limits
from runtime.mirage.docking import DockGoal, Docking
from runtime.mirage.laws import MirageLaw
from runtime.obstacles.guard import ObstacleGuard
from runtime.odometry import OdometryHistory
from runtime.settings import Settings
from runtime.step import State, Step
from runtime.taught.feed import LandmarkFeed
from runtime.taught.route import Fix
from runtime.taught.teacher import Teacher
from runtime.tracks import Tracks
from runtime.trajectory.trajectory import Trajectory
from runtime.values import Odometry, StereoFrame, StereoRig
from runtime.vision.flow import FlowTracker
from runtime.vision.tracker import Tracker, TrackerSettings
from runtime.warmup import warm_up

CONTROLLERS = ("uts-full", "ts", "uts", "mirage", "slam", "wheels", "truth", "vs+")


_NOMINAL_PERIOD = 1 / 30  # stands in when the clock does not advance
_LONGEST_GAP = 0.5
_FRAMES_TO_RESUME = 3
_AT_GOAL, _AT_GOAL_YAW = 0.002, 0.005
_FINAL_APPROACH_TIME = 4.0
_MISSED_GOAL = 0.15
_MAX_UNRECOGNISED = 2.0  # metres on a taught route


class FollowerSettings(Settings):
    limits: Limits = Limits()
    tracker: TrackerSettings = TrackerSettings()
    bridge_time: float = Field(default=0.4, ge=0, le=0.5)  # on the wheels alone, before braking
    max_hold_time: PositiveFloat = 60.0  # blind or blocked; after that it will not move off by itself
    max_stray: PositiveFloat = 0.5
    stop_for_obstacles: bool = True
    robot_radius: float = Field(default=0.2, ge=0.05, le=1)  # around the point midway between the wheels
    robot_height: float = Field(default=0.7, ge=0.1, le=3)
    base_delay: float = Field(default=0.17, ge=0, le=0.55)  # a first guess at dead time plus lag; driving refines it


class Follower:
    """Call `step` for every frame, with or without a route, and send the base what it returns.

    `true_pose` is for the `truth` baseline alone.
    """

    def __init__(
        self,
        rig: StereoRig,
        T_base_camera: ArrayLike,
        controller: str = "uts-full",
        settings: FollowerSettings | None = None,
        *,
        true_pose: PoseSource | None = None,
    ) -> None:
        if controller not in CONTROLLERS:
            raise InputError(f"there is no controller {controller!r}: choose from {', '.join(CONTROLLERS)}")
        if (controller == "truth") != (true_pose is not None):
            raise InputError("the controller 'truth', and no other, needs true_pose, which only a simulator has")
        self.T_base_camera = mount = checked_rigid(T_base_camera, "T_base_camera")
        warm_up()
        self.rig, self.controller, self.settings = rig, controller, settings or FollowerSettings()
        self.tracker = Tracker(rig, mount, self.settings.tracker)
        self._features = FeatureTrajectory(rig, mount, 2 * self.settings.tracker.landmarks)
        self._law = _make_law(controller, rig, self._features)
        self._wheels, self._response = OdometryHistory(), BaseResponse(self.settings.base_delay)
        self._locator = Locator(mount, self._wheels.pose_at if controller == "wheels" else true_pose)
        self._limiter, self._freeze = Limiter(self.settings.limits), FreezeDetector()
        self._guard = ObstacleGuard(rig, mount, self.settings.robot_radius, self.settings.robot_height)
        self._guide: LandmarkFeed | None = None
        self._docking: Docking | None = None
        self._held_time = 0.0
        self._flow: FlowTracker | None = None
        self._clock: RouteClock | None = None
        self._state: State = "idle"
        self._event: Event | None = None
        self._pose = Pose2()
        self._t = self._now = math.nan
        self._wheel_pose: Pose2 | None = None
        self._unseen_motion = Pose2()
        self._blind_time, self._seen_frames = 0.0, 0
        self._is_paused = False

    def start(self, trajectory: Trajectory) -> None:
        """Follow a route from where the base is at the next frame. A moving robot does not stop for it."""
        trajectory.check(self.settings.limits)
        self._clock = RouteClock(trajectory.entered_at(self._limiter.v))
        self._locator.reset()
        self._law.reset()
        self._guard.forget_place()
        self._guide = self._docking = None
        self._response.observe(0.0, None)
        self._flow, self._pose, self._is_paused, self._blind_time = None, Pose2(), False, 0.0
        self._state, self._event = "following", None

    def teacher(self) -> Teacher:
        return Teacher(self.rig, self.T_base_camera, self.tracker.landmark_map)

    def repeat(self, trajectory: Trajectory, fix: Fix) -> None:
        """For a new follower: steer on the landmarks of a taught route. `trajectory` starts at the fix."""
        self.start(trajectory)
        self._guide = LandmarkFeed(fix, self.tracker, self.T_base_camera)
        T_route_base = fix.taught.T_route_world @ fix.T_world_camera @ invert(self.T_base_camera)
        self._locator.anchor(Pose2.from_matrix(T_route_base).inverse().matrix() @ fix.taught.T_route_world)
        self._state = "holding"

    def dock(self, trajectory: Trajectory, dock_goal: DockGoal) -> None:
        self.start(trajectory)
        self._docking = Docking(dock_goal, self.rig, self.T_base_camera)

    def remount(self, T_base_camera: Floats) -> None:
        """For a camera on a moving head: where it was when the next frame was exposed."""
        self.T_base_camera = T_base_camera
        for part in (self.tracker, self._features, self._locator, self._guard):
            part.remount(T_base_camera)

    def stop(self) -> None:
        """Drop the route. The next steps brake."""
        self._state, self._event = "idle", None

    def pause(self) -> None:
        self._is_paused = True

    def resume(self) -> None:
        self._is_paused = False

    def override(self, v: float, omega: float) -> None:
        """Say that the base was sent this in place of the last step's command."""
        self._limiter.v, self._limiter.omega = v, omega
        self._response.amend(v, omega)

    def step(self, frame: StereoFrame | None, odometry: Odometry | None = None, *, now: float | None = None) -> Step:
        """`now` is when the command will be sent; it defaults to the newest timestamp given.

        Pass None for the frame when the camera has none, so that the robot still brakes in time.
        """
        self._wheels.add(odometry)
        t, now = self._times(frame, odometry, now)
        elapsed, dt = t - self._t, now - self._now if now > self._now else _NOMINAL_PERIOD
        if now < self._now:
            self._response.forget_motion()
        moved, has_wheels = self._moved_until(t)
        self._t, self._now = t, now

        is_active = self._state in ("following", "holding")
        # A new map would start from a guessed pose, and the route would silently move with it.
        self.tracker.may_restart = not (is_active and self._locator.is_anchored)
        # Driving by the wheels must not need a known mount, since that is how the mount is calibrated.
        tracks = self.tracker.track(frame, None if self.controller == "wheels" else odometry) if frame else None
        frozen = self._freeze.check(frame, moved) if frame and tracks and not tracks.lost else None
        if tracks and frozen:
            tracks = replace(tracks, reason=frozen.message)

        if is_active and self._clock:
            if self._state == "following" and self._locator.is_anchored and 0 < elapsed <= _LONGEST_GAP:
                self._clock.advance(elapsed)
            self._update_pose(self._clock, frame, tracks, moved, dt)
            if frame and tracks and not tracks.lost:
                self._look_ahead(self._clock, frame, tracks, dt)
            self._held_time = self._held_time + dt if self._state == "holding" and not self._is_paused else 0.0
            self._update_state(self._clock, tracks, has_wheels, elapsed)
            if frozen and self._state != "fault":
                self._state, self._event = "holding", frozen
        if self._state == "following" and self._clock:
            self._drive(self._clock, dt)
        if self._state != "following":
            self._limiter.brake(dt)
        self._response.record(now, self._limiter.v, self._limiter.omega)

        features = self._law.features if is_active and self._seen_frames else self._law.features[:0]
        return Step(
            self._limiter.v,
            self._limiter.omega,
            self._state,
            self._event.message if self._event else "",
            self._event,
            self._clock.t if self._clock else 0.0,
            self._pose,
            tracks,
            features["pixel"],
            features["desired"],
            self._law.replenishments,
            self.T_base_camera,
        )

    def _times(self, frame: StereoFrame | None, odometry: Odometry | None, now: float | None) -> tuple[float, float]:
        """The moment that this step's pose is for, and the moment of its command."""
        is_fresh = frame is not None and math.isfinite(frame.t) and frame.t != self._t
        if now is None:
            stamps = [float(item.t) for item in (frame, odometry) if item and math.isfinite(item.t)]
            now = max(stamps, default=self._now)
            if frame and is_fresh and now - frame.t > _LONGEST_GAP and not frame.t < self._t:
                now = float(frame.t)  # the wheels run on some other clock
        latency = self._now - self._t if self._now >= self._t else 0.0
        return float(frame.t) if frame and is_fresh else now - latency, float(now)

    def _moved_until(self, t: float) -> tuple[Pose2, bool]:
        """The base's motion since the last step, and whether the wheels measured it."""
        before, self._wheel_pose = self._wheel_pose, self._wheels.pose_at(t)
        expected = self._response.motion(self._t, t) if t > self._t else Pose2()
        if before and self._wheel_pose:
            moved = before.inverse() @ self._wheel_pose
            if math.hypot(*(expected.inverse() @ moved)) < 0.2:  # more is an encoder's reset, not motion
                return moved, True
        return expected, False

    def _update_pose(
        self, clock: RouteClock, frame: StereoFrame | None, tracks: Tracks | None, moved: Pose2, dt: float
    ) -> None:
        self._unseen_motion = self._unseen_motion @ moved
        if self._docking and frame and tracks and not tracks.lost:
            self._locator.anchor(self._docking.route_frame(frame, tracks.T_world_camera))
        located = self._locator.locate(self._t, tracks)
        self._response.observe(self._t, None if self._docking else located)  # the dock's frame shifts
        if located is None:
            self._pose = self._pose @ moved
            self._blind_time, self._seen_frames = self._blind_time + dt, 0
            return
        self._pose, self._blind_time, self._seen_frames = located, 0.0, self._seen_frames + 1
        if frame and tracks and self._locator.uses_vision:
            if self.controller == "vs+":
                tracks = self._flow.track(tracks, frame.left) if self._flow else tracks
                self._flow = self._flow or FlowTracker(tracks, frame.left)
            observation = Observation(
                tracks, self._locator.T_route_world, located, self._unseen_motion, clock.reference()
            )
            self._pose = self._law.observe(observation)
        self._unseen_motion = Pose2()

    def _look_ahead(self, clock: RouteClock, frame: StereoFrame, tracks: Tracks, dt: float) -> None:
        if self._guide:
            self._guide.follow(tracks)
        if self.settings.stop_for_obstacles and self._locator.uses_vision:
            self._guard.look(frame, self._pose, clock.route, clock.t, dt)
            limit, speed = self._guard.speed_limit(self._response.delay), abs(clock.route.at(clock.t).v)
            clock.max_pace = min(1.0, limit / max(speed, 1e-3))

    def _update_state(self, clock: RouteClock, tracks: Tracks | None, has_wheels: bool, elapsed: float) -> None:
        settings, is_blind = self.settings, self._seen_frames == 0
        may_bridge = has_wheels and self._locator.is_anchored and self._blind_time <= settings.bridge_time
        if is_blind and not (may_bridge and self._state == "following" and elapsed <= _LONGEST_GAP):
            cause = tracks.reason if tracks else "the camera sends no images: check its cable"
            hold = event(
                "vision_lost" if self._locator.uses_vision else "no_odometry", cause=cause, age=self._blind_time
            )
            self._state, self._event = "holding", hold
        elif self._guard.is_blocked:
            self._state, self._event = "holding", event("obstacle", gap=self._guard.blocked_at)
        elif self._is_paused:
            self._state, self._event = "holding", event("paused")
        elif self._seen_frames >= _FRAMES_TO_RESUME if self._state == "holding" else elapsed > _LONGEST_GAP:
            if clock.t > 0:
                clock.rejoin(self._pose, self._limiter.v, self._limiter.omega, max(elapsed, 0.0))
            self._state, self._event = "following", None
        if self._event and self._held_time > settings.max_hold_time:
            self._fault(event("held_too_long", age=self._held_time, cause=self._event.message))
        if self._docking and self._docking.has_lost_target:
            self._fault(event("target_lost", distance=self._docking.unseen))
        if self._guide and self._guide.unrecognised > _MAX_UNRECOGNISED:
            self._fault(event("unrecognised", distance=self._guide.unrecognised))

    def _drive(self, clock: RouteClock, dt: float) -> None:
        response, law, dt = self._response, self._law, min(dt, _LONGEST_GAP)
        delay = self._now - self._t + response.delay
        pose, (target, *_) = self._pose @ response.motion(self._t, self._t + delay), clock.reference(delay)
        # A command holds for a whole period, so it takes the speeds from the middle of that.
        prediction = Prediction(pose, clock.reference(delay + dt / 2)._replace(pose=target), delay, dt)
        error = pose.inverse() @ target
        distance, overtime = math.hypot(error.x, error.y), clock.t - clock.route.duration
        is_at_goal = abs(error.x) < _AT_GOAL and abs(error.yaw) < _AT_GOAL_YAW
        if law.failure:
            self._fault(law.failure)
        elif not distance <= self.settings.max_stray:
            self._fault(event("stray", distance=distance, limit=self.settings.max_stray))
        elif self._seen_frames and overtime >= (0 if is_at_goal or not law.closes_distance else _FINAL_APPROACH_TIME):
            self._state = "arrived"
            if law.closes_distance and distance > _MISSED_GOAL:
                self._fault(event("missed_goal", distance=distance))
        else:
            v, omega = law.command(prediction) if self._seen_frames else law.steer_by_pose(prediction)
            self._limiter.approach(*response.command_for(v, omega), dt)

    def _fault(self, fault: Event) -> None:
        self._state, self._event = "fault", fault


def _make_law(controller: str, rig: StereoRig, features: FeatureTrajectory) -> Law:
    if controller == "mirage":
        return MirageLaw(rig, features)
    if controller == "uts-full":
        return FullServo(features)
    if controller in ("ts", "uts", "vs+"):
        return TrajectoryServo(features, is_weighted=controller == "uts", replenishes=controller != "vs+")
    return Law()
