"""`ros2`, the bridge."""

import signal
from contextlib import closing
from typing import Annotated

import typer

from runtime.errors import InputError
from services.cli.control import SocketOption
from services.cli.output import ConfigOption
from services.config.files import default_configs, sockets

TAKES_ROS_ARGUMENTS = {"allow_extra_args": True, "ignore_unknown_options": True}


def ros2(
    context: typer.Context,
    config: ConfigOption = None,
    socket: SocketOption = None,
    tf: Annotated[bool, typer.Option("--tf", help="Also publish the pose on /tf, if the base does not.")] = False,
    odom_frame: Annotated[
        str | None, typer.Option(help="The frame of ~/odom, if not odom, or trajservo_odom beside a ROS base.")
    ] = None,
) -> None:
    """Bridge the running service to ROS 2: take paths and goals, serve FollowPath, and publish odometry.

    Anyone on the ROS network can then drive the robot. ROS's own arguments follow --ros-args.

    Example: trajservo ros2 --ros-args -r goal_pose:=trajservo/goal_pose
    """
    from hal.ros2.loading import ros

    if context.args[:1] not in ([], ["--ros-args"]):
        raise InputError(f"there is no option {context.args[0]!r}: see trajservo ros2 --help")
    ros("rclpy")

    from hal.ros2.settings import RosSettings
    from services.config.robot import load_config
    from services.ros2.bridge import Bridge, BridgeOptions

    robot = next(map(load_config, [config] if config else default_configs()), None)
    has_ros_base = robot is not None and robot.base.driver == "ros2"
    frame = odom_frame or ("trajservo_odom" if has_ros_base else "odom")
    options = BridgeOptions(robot.ros2 if robot else RosSettings(), frame, tf, has_ros_base, context.args)
    signals: list[int] = []
    with closing(Bridge(sockets(config, socket), options)) as bridge:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda number, _: signals.append(number))
        bridge.run(lambda: signals)
