"""The part of the pipeline that turns an order into a twist: locate, look ahead, decide, steer."""

import math

from runtime.control.controllers import controller_named
from runtime.control.creeping import creeping_pace, nears_unseen_floor, reckoning_limit
from runtime.control.features import FeatureTrajectory
from runtime.control.guard import ObstacleGuard
from runtime.control.holding import Conditions, Holding
from runtime.control.law import Observation, Prediction
from runtime.control.limiter import approach, brake
from runtime.control.order import Course, Feedback, Order, Standstill
from runtime.control.progress import RouteClock
from runtime.control.settings import FollowerSettings
from runtime.control.step import Step
from runtime.core.arrays import Floats
from runtime.core.events import Event, event
from runtime.core.geometry import Pose2, invert
from runtime.costmap.costmap import Surroundings
from runtime.odometry.state import OdometryState
from runtime.odometry.timeline import LONGEST_GAP
from runtime.trajectory.trajectory import STANDING, Trajectory
from runtime.values import StereoRig, Twist

_AT_GOAL = 0.002  # metres; about the noise of the pose
_AT_GOAL_YAW = 0.005  # radians, likewise
_FINAL_APPROACH_TIME = 4.0  # seconds; eight time constants of the speed feedback
_MISSED_GOAL = 0.15  # metres
_OLDEST_PLAN = 10.0  # seconds that the robot may have driven on while its next course was planned


class Control:
    def __init__(self, rig: StereoRig, T_base_camera: Floats, controller: str, settings: FollowerSettings) -> None:
        self._settings = settings
        self._features = FeatureTrajectory(rig, T_base_camera, 2 * settings.tracker.landmarks)
        self._law = controller_named(controller).make_law(rig, self._features)
        self._guard = ObstacleGuard(settings.robot_radius)
        self._holding = Holding(settings.bridge_time, settings.max_hold_time)
        self._course: Course | None = None
        self._clock = RouteClock(STANDING)
        self._T_route_world: Floats | None = None
        self._pose = Pose2()  # T_route_base
        self._unseen_motion = Pose2()  # since the law last saw a frame
        self._obstacle: Event | None = None

    @property
    def is_anchored(self) -> bool:
        """Whether a course is under way that lies fixed in the tracker's world."""
        return self._holding.is_active and self._T_route_world is not None

    @property
    def route(self) -> Trajectory | None:
        return self._clock.route if self._holding.is_active else None

    @property
    def feedback(self) -> Feedback:
        return Feedback(
            course=self._course,
            state=self._holding.state,
            event=self._holding.event,
            held_for=self._holding.held_for,
            route=self._clock.route,
            route_time=self._clock.t,
            pose=self._pose,
            gap=self._guard.gap,
            is_on_detour=self._is_on_detour,
        )

    def update(self, odometry: OdometryState, surroundings: Surroundings, order: Order) -> Step:
        was_anchored = self.is_anchored
        if odometry.T_base_camera is not self._features.T_base_camera:
            self._features.remount(odometry.T_base_camera)
        if order.course is not self._course:
            self._take(order, odometry)
        elif was_anchored and self._holding.state == "following" and 0 < odometry.interval.elapsed <= LONGEST_GAP:
            self._clock.advance(odometry.interval.elapsed)
        if self._holding.is_active:
            self._locate(odometry, order)
            self._look_ahead(odometry, surroundings, order, was_anchored)
            self._decide(odometry, order)
        return self._step(self._steer(odometry, order), odometry, order)

    @property
    def _is_on_detour(self) -> bool:
        return bool(self._holding.is_active and self._course and self._clock.t < (self._course.rejoins_at or 0.0))

    def _take(self, order: Order, odometry: OdometryState) -> None:
        """A moving robot does not stop for a new course, even in a gap between frames."""
        self._course = order.course
        if order.course is None:
            self._holding.end("idle")
            return
        is_detour = order.course.rejoins_at is not None
        if not is_detour:
            is_rolling_on = self.is_anchored and self._holding.state == "following"
            self._T_route_world = invert(odometry.T_world_base) if is_rolling_on else None
            self._law.reset()
        self._clock = RouteClock(order.course.trajectory.entered_at(odometry.command.v))
        self._anchor(odometry, order)
        if any(odometry.command) and (is_detour or order.T_route_odom):
            self._clock.rejoin(self._pose, odometry.command, skipped=_OLDEST_PLAN)
        self._obstacle = None
        self._guard.forget_route()
        self._holding.start()

    def _anchor(self, odometry: OdometryState, order: Order) -> None:
        """Lays the course in the tracker's world, and so places the base on it."""
        if order.T_route_odom:
            self._T_route_world = order.T_route_odom.matrix() @ odometry.T_odom_world
        elif self._T_route_world is None and not odometry.blindness:
            self._T_route_world = invert(odometry.T_world_base)
        T_route_world = self._T_route_world
        self._pose = Pose2() if T_route_world is None else Pose2.from_matrix(T_route_world @ odometry.T_world_base)

    def _locate(self, odometry: OdometryState, order: Order) -> None:
        """The law refines odometry's pose by its own pixel errors."""
        self._anchor(odometry, order)
        self._unseen_motion @= odometry.interval.moved
        if odometry.seen and odometry.is_visual and self._T_route_world is not None:
            observation = Observation(
                tracks=odometry.seen.tracks,
                image=odometry.seen.frame.left,
                T_route_world=self._T_route_world,
                pose=self._pose,
                moved=self._unseen_motion,
                reference=self._clock.reference(),
            )
            self._pose = self._law.observe(observation)
            self._unseen_motion = Pose2()

    def _look_ahead(
        self, odometry: OdometryState, surroundings: Surroundings, order: Order, was_anchored: bool
    ) -> None:
        """Slows the route's clock for what is in the way, or for a bare view, and notes why it must hold."""
        if not (surroundings.sight and (tracks := odometry.tracks)):
            return
        clock = self._clock
        guard = self._guard
        guard.look(
            surroundings.grid, surroundings.sight, odometry.T_base_camera, self._pose, clock, odometry.interval.dt
        )
        speed = order.speed_limit
        self._obstacle = None
        if self._settings.stop_for_obstacles:
            speed = min(speed, guard.speed_limit(odometry.actuation.delay, self._settings.limits.max_acceleration))
            self._obstacle = event("obstacle", gap=guard.blocked_at) if guard.is_blocked else None
        clock.max_pace = min(1.0, speed / max(abs(clock.route.at(clock.t).v), 1e-3))
        if tracks.is_reckoned or self._is_on_detour:
            clock.max_pace = min(clock.max_pace, creeping_pace(clock))
        if self._is_on_detour and nears_unseen_floor(clock, guard.seen_ahead):
            self._obstacle = self._obstacle or event("unseen_detour")
        self._obstacle = self._obstacle and (order.blocked or self._obstacle)
        if tracks.is_reckoned and not self._obstacle:
            # What dead reckoning left uncertain before the course was laid is no error on it.
            sigma = tracks.uncertainty if was_anchored else 0.0
            self._obstacle = reckoning_limit(clock, guard.seen_ahead, sigma, self._settings.max_uncertainty)

    def _decide(self, odometry: OdometryState, order: Order) -> None:
        interval = odometry.interval
        conditions = Conditions(
            dt=interval.dt,
            blindness=odometry.blindness,
            may_bridge=interval.has_wheels and self.is_anchored,
            had_gap=interval.elapsed > LONGEST_GAP,
            obstacle=self._obstacle,
            is_paused=order.is_paused,
        )
        if self._holding.update(conditions) and self._clock.t > 0:
            self._clock.rejoin(self._pose, odometry.command, skipped=max(interval.elapsed, 0.0))

    def _steer(self, odometry: OdometryState, order: Order) -> Twist:
        limits = self._settings.limits
        if order.hand:
            return approach(odometry.command, order.hand, odometry.interval.dt, limits)
        if self._holding.state == "following":
            prediction = self._predict(odometry)
            self._check_ending(prediction.pose.inverse() @ prediction.reference.pose, not odometry.blindness)
        if self._holding.state != "following":
            return brake(odometry.command, odometry.interval.dt, limits)
        wanted = self._law.steer_by_pose(prediction) if odometry.blindness else self._law.command(prediction)
        return approach(odometry.command, odometry.actuation.command_for(*wanted), prediction.dt, limits)

    def _predict(self, odometry: OdometryState) -> Prediction:
        delay = odometry.interval.now - odometry.interval.t + odometry.actuation.delay
        dt = min(odometry.interval.dt, LONGEST_GAP)
        # A command holds for a whole period, so it takes the speeds from the middle of that.
        reference = self._clock.reference(delay + dt / 2)._replace(pose=self._clock.reference(delay).pose)
        return Prediction(self._pose @ odometry.in_flight, reference, delay, dt)

    def _check_ending(self, error: Pose2, is_measured: bool) -> None:
        """`error` is the reference in the robot's frame."""
        distance = math.hypot(error.x, error.y)
        is_at_goal = abs(error.x) < _AT_GOAL and abs(error.yaw) < _AT_GOAL_YAW
        grace = _FINAL_APPROACH_TIME if self._law.closes_distance and not is_at_goal else 0.0
        if self._law.failure:
            self._holding.end("fault", self._law.failure)
        elif not distance <= self._settings.max_stray:
            self._holding.end("fault", event("stray", distance=distance, limit=self._settings.max_stray))
        elif is_measured and self._clock.t - self._clock.route.duration >= grace:
            if self._law.closes_distance and distance > _MISSED_GOAL:
                self._holding.end("fault", event("missed_goal", distance=distance))
            else:
                self._holding.end("arrived")

    def _step(self, twist: Twist, odometry: OdometryState, order: Order) -> Step:
        is_active = self._holding.is_active
        own = Standstill(self._holding.state, self._holding.event)
        state, reason = own if is_active else order.otherwise or own
        # The supervisor cuts the wheels for any event but a pause, so a planned stop brakes first.
        is_braking = state == "holding" and not is_active and any(twist)
        features = self._law.features if is_active and not odometry.blindness else self._law.features[:0]
        return Step(
            v=twist.v,
            omega=twist.omega,
            state=state,
            reason=reason.message if reason else "",
            event=None if is_braking else reason,
            route_time=self._clock.t,
            pose=self._pose,
            tracks=odometry.tracks,
            pixels=features["pixel"],
            desired_pixels=features["desired"],
            replenishments=self._law.replenishments,
            T_base_camera=odometry.T_base_camera,
            warnings=odometry.warnings,
        )
