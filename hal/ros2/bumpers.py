"""What the bumper topics of different robots say."""

from typing import Any

KINDS = ("irobot_create_msgs/msg/HazardDetectionVector", "kobuki_ros_interfaces/msg/BumperEvent", "std_msgs/msg/Bool")

_CREATE_HAZARDS = {1: "bumper", 2: "cliff", 4: "wheel_drop"}


class Bumpers:
    """A touch that is over before the next `take` still counts once."""

    def __init__(self) -> None:
        self._present: dict[int, set[str]] = {}  # by the switch that reported
        self._untaken: set[str] = set()

    def hear(self, message: Any) -> None:
        if hasattr(message, "detections"):
            switch, found = 0, {_CREATE_HAZARDS.get(hazard.type, "") for hazard in message.detections} - {""}
        else:
            switch, is_pressed = (message.bumper, message.state) if hasattr(message, "bumper") else (0, message.data)
            found = {"bumper"} if is_pressed else set()
        self._present[switch] = found
        self._untaken |= found

    def take(self) -> set[str]:
        found, self._untaken = self._untaken.union(*self._present.values()), set()
        return found
