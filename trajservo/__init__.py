"""Every public name of trajservo. docs/interfaces.md describes them."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from runtime.control.step import Step
    from runtime.core.geometry import camera_mount
    from runtime.core.limits import Limits
    from runtime.devices import Base, Camera
    from runtime.errors import DeviceError, InputError, Refused
    from runtime.follower import Follower, FollowerSettings
    from runtime.trajectory.trajectory import Trajectory
    from runtime.values import BaseReading, Odometry, StereoFrame, StereoRig
    from runtime.vision.tracker import Tracker, TrackerSettings
    from runtime.vision.tracks import Tracks
    from services.client import Client

__all__ = [
    "Base",
    "BaseReading",
    "Camera",
    "Client",
    "DeviceError",
    "Follower",
    "FollowerSettings",
    "InputError",
    "Limits",
    "Odometry",
    "Refused",
    "Step",
    "StereoFrame",
    "StereoRig",
    "Tracker",
    "TrackerSettings",
    "Tracks",
    "Trajectory",
    "camera_mount",
]

# Loaded on first use, so that a program which only talks to the service does not wait for Numba.
_HOMES = {
    "runtime.devices": ("Base", "Camera"),
    "runtime.errors": ("DeviceError", "InputError", "Refused"),
    "runtime.follower": ("Follower", "FollowerSettings"),
    "runtime.core.geometry": ("camera_mount",),
    "runtime.core.limits": ("Limits",),
    "runtime.control.step": ("Step",),
    "runtime.vision.tracks": ("Tracks",),
    "runtime.trajectory.trajectory": ("Trajectory",),
    "runtime.values": ("BaseReading", "Odometry", "StereoFrame", "StereoRig"),
    "runtime.vision.tracker": ("Tracker", "TrackerSettings"),
    "services.client": ("Client",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'trajservo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
