"""The [ros2] table of robot.toml."""

import re
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from hal.ros2.loading import full_name
from runtime.core.settings import Settings

_NAME = re.compile(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", re.ASCII)


class RosSettings(Settings):
    """A topic without a leading slash lies in `namespace`."""

    namespace: str = ""
    domain_id: int | None = Field(default=None, ge=0, le=232)  # else ROS_DOMAIN_ID
    setup: Path | None = None  # the script that the systemd unit sources
    use_sim_time: bool = False
    reliability: Literal["auto", "reliable", "best_effort"] = "auto"  # of our subscriptions

    cmd_vel: str = "cmd_vel"
    command_type: Literal["auto", "twist", "twiststamped"] = "auto"
    always_send: bool = False  # zeros at rest too, which shuts out any other teleoperation
    odom: str = "odom"
    # Each of these three is used if something publishes it. "" turns it off.
    imu: str = "imu"
    battery: str = "battery_state"
    bumper: str = "hazard_detection"

    left: str = "left/image_rect"
    right: str = "right/image_rect"
    left_info: str = ""  # if not the camera_info beside the image
    right_info: str = ""
    rectified: bool | None = None  # by default, whether the topic's name has "rect" in it
    baseline: float | None = Field(default=None, ge=0.005, le=2)  # in place of camera_info's

    base_frame: str = "base_link"

    @field_validator("reliability", "command_type", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower().rsplit("/", 1)[-1] if isinstance(value, str) else value

    @field_validator(
        "namespace", "cmd_vel", "odom", "imu", "battery", "bumper", "left", "right", "left_info", "right_info"
    )
    @classmethod
    def _ros_name(cls, name: str) -> str:
        if not _NAME.fullmatch(name := name.strip().rstrip("/")):
            raise ValueError(f"{name!r} is not a ROS name: write it as ros2 topic list shows it")
        return name

    @field_validator("cmd_vel", "odom", "left", "right", "base_frame")
    @classmethod
    def _needed(cls, name: str) -> str:
        if not name:
            raise ValueError("is empty: give a name, or remove the line")
        return name

    def full_name(self, topic: str) -> str:
        return full_name(self.namespace, topic)
