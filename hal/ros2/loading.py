"""ROS's Python packages, which come from a ROS installation and never from pip."""

import os
from importlib import import_module
from typing import Any

from runtime.errors import InputError


def ros(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        distro, package = os.environ.get("ROS_DISTRO"), module.split(".")[0]
        if package != "rclpy":
            remedy = f"install ros-{distro or 'DISTRO'}-{package.replace('_', '-')}"
            raise InputError(f"the ROS 2 package {package} is missing: {remedy}") from error
        cause = str(error).splitlines()[0]
        remedy = (
            "make trajservo's venv with /usr/bin/python3 -m venv --system-site-packages"
            if distro
            else "install ROS 2, and run: source /opt/ros/DISTRO/setup.bash"
        )
        raise InputError(f"ROS 2 is missing from this environment ({cause}): {remedy}") from error


def interface(name: str) -> Any:
    """The class for a name such as nav_msgs/msg/Odometry."""
    package, kind, leaf = name.split("/")
    return getattr(ros(f"{package}.{kind}"), leaf)


def full_name(namespace: str, topic: str) -> str:
    parts = ([] if topic.strip().startswith("/") else [namespace]) + [topic]
    return "".join(f"/{name}" for part in parts if (name := part.strip().strip("/")))


def start_context(domain_id: int | None, arguments: list[str]) -> Any:
    """A context of our own, which leaves the process's signals alone."""
    context = ros("rclpy.context").Context()
    try:
        context.init(arguments, domain_id=domain_id)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"ROS 2 does not start ({error}): check its arguments and environment") from error
    return context
