"""The public front over odometry, the costmap and control, for a program with a loop of its own."""

from numpy.typing import ArrayLike

from runtime.control.control import Control
from runtime.control.controllers import controller_named
from runtime.control.order import Course, Order
from runtime.control.settings import FollowerSettings
from runtime.control.step import Step
from runtime.core.geometry import checked_rigid
from runtime.costmap.costmap import Costmap
from runtime.odometry.state import PoseEstimate
from runtime.odometry.visual_odometry import PoseSource
from runtime.trajectory.trajectory import Trajectory
from runtime.values import Odometry, StereoFrame, StereoRig, Twist
from runtime.warmup import warm_up

__all__ = ["Follower", "FollowerSettings"]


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
        self.rig = rig
        self.T_base_camera = checked_rigid(T_base_camera, "T_base_camera")
        self.controller = controller
        self.settings = settings or FollowerSettings()
        make_odometry = controller_named(controller).make_odometry
        self._odometry = make_odometry(rig, self.T_base_camera, self.settings, true_pose, PoseEstimate())
        self._costmap = Costmap(rig, self.settings.robot_radius, self.settings.robot_height)
        self._control = Control(rig, self.T_base_camera, controller, self.settings)
        self._order = Order()
        self._command = Twist()
        warm_up()

    def start(self, trajectory: Trajectory) -> None:
        """Follow a route from where the base is at the next frame. A moving robot does not stop for it."""
        trajectory.check(self.settings.limits)
        self._order = Order(Course(trajectory))

    def stop(self) -> None:
        """Drop the route. The next steps brake."""
        self._order = Order()

    def pause(self) -> None:
        self._order = self._order._replace(is_paused=True)

    def resume(self) -> None:
        self._order = self._order._replace(is_paused=False)

    def step(self, frame: StereoFrame | None, odometry: Odometry | None = None, *, now: float | None = None) -> Step:
        """`now` is when the command will be sent; it defaults to the newest timestamp given.

        Pass None for the frame when the camera has none, so that the robot still brakes in time.
        """
        motion = self._odometry.update(frame, odometry, now, self._command, self._control.is_anchored)
        step = self._control.update(motion, self._costmap.update(motion), self._order)
        self._command = Twist(step.v, step.omega)
        return step
