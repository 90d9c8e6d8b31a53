"""What doctor says of a robot's ROS 2 topics."""

import os
import time
from collections.abc import Iterator
from typing import Literal

from hal.ros2.base import RosBase
from hal.ros2.camera import RosCamera
from hal.ros2.drivers import ros_base, ros_camera
from hal.ros2.session import DISCOVERY_TIME
from hal.ros2.topics import Listener
from runtime.errors import InputError
from services.config.robot import RobotConfig
from services.config.setup import Setup

_Finding = tuple[str, Literal["ok", "warn", "fail"], str]

_CLOCKS_AGREE = 0.3  # seconds


def ros_findings(config: RobotConfig, setup: Setup) -> Iterator[_Finding]:
    """The devices that it makes are the ones that the other checks go on to use."""
    if not config.uses_ros:
        return
    base: RosBase | None = None
    camera: RosCamera | None = None
    try:
        if config.base.driver == "ros2":
            base = ros_base(config.ros2, setup.wheels, config.base.track_width, setup.safety.command_timeout)
        if config.camera.driver == "ros2":
            camera = ros_camera(config.ros2, config.camera)
    except InputError as error:
        yield "ros2", "fail", str(error)
        return
    domain = os.environ.get("ROS_DOMAIN_ID", 0) if config.ros2.domain_id is None else config.ros2.domain_id
    yield "ros2", "ok", f"{os.environ.get('ROS_DISTRO', 'rclpy')} runs, in domain {domain}"

    needed = ([base.odom] if base else []) + (camera.images + camera.infos if camera else [])
    deadline = time.monotonic() + DISCOVERY_TIME
    while time.monotonic() < deadline and (
        not all(topic.count for topic in needed) or (base and base.commander.problem)
    ):
        time.sleep(0.05)
    for topic in needed:
        yield (
            (topic.key, "ok", f"{topic.topic}, {topic.kind}") if topic.count else (topic.key, "fail", topic.why_silent)
        )
    if base:
        commander = base.commander
        yield (
            "cmd_vel",
            "fail" if commander.problem else "ok",
            commander.problem or f"{commander.topic}, {commander.kind}",
        )
        yield from (_extra(topic, key in config.ros2.model_fields_set) for key, topic in base.extras.items())
    if camera and abs(age := camera.stamp_age) > _CLOCKS_AGREE and not config.ros2.use_sim_time:
        advice = "that is taken for a clock's error; if the images really come so late, do not drive"
        yield "stamps", "warn", f"the images' stamps are {-age:+.2f} s from this computer's clock: {advice}"


def _extra(topic: Listener, is_named: bool) -> _Finding:
    """A battery or a bumper may speak only now and then."""
    if topic.misfit:
        return topic.key, "fail" if topic.key == "bumper" else "warn", topic.misfit
    if topic.is_published:
        return topic.key, "ok", f"{topic.topic}, {topic.kind}"
    return (
        topic.key,
        "warn" if is_named else "ok",
        f'nothing publishes {topic.topic}, so it is not used; "" turns it off',
    )
