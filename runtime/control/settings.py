"""The settings of control, which are the keys of robot.toml's [control]."""

from pydantic import Field, PositiveFloat

from runtime.core.limits import Limits
from runtime.core.settings import Settings
from runtime.vision.tracker import TrackerSettings


class FollowerSettings(Settings):
    limits: Limits = Limits()
    tracker: TrackerSettings = TrackerSettings()
    bridge_time: float = Field(default=0.4, ge=0, le=0.5)  # on the wheels alone, before braking
    max_hold_time: PositiveFloat = 60.0  # blind or blocked; after that it will not move off by itself
    max_uncertainty: float = Field(default=0.2, ge=0, le=1)  # metres that reckoning may be off by; 0 forbids it
    max_stray: PositiveFloat = 0.5
    corridor: float = Field(default=1.0, ge=0, le=2)  # metres that a detour may leave its route by; 0 forbids it
    stop_for_obstacles: bool = True
    robot_radius: float = Field(default=0.2, ge=0.05, le=1)  # around the point midway between the wheels
    robot_height: float = Field(default=0.7, ge=0.1, le=3)
    base_delay: float = Field(default=0.17, ge=0, le=0.55)  # a first guess at dead time plus lag; driving refines it
