"""Trajectory servoing from stereo images. docs/interfaces.md says what of these names is the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from runtime.control.step import Step
    from runtime.core.geometry import camera_mount
    from runtime.core.limits import Limits
    from runtime.errors import InputError
    from runtime.follower import Follower, FollowerSettings
    from runtime.trajectory.trajectory import Trajectory
    from runtime.values import Odometry, StereoFrame, StereoRig
    from runtime.vision.tracker import Tracker, TrackerSettings
    from runtime.vision.tracks import Tracks

__all__ = [
    "Follower",
    "FollowerSettings",
    "InputError",
    "Limits",
    "Odometry",
    "Step",
    "StereoFrame",
    "StereoRig",
    "Tracker",
    "TrackerSettings",
    "Tracks",
    "Trajectory",
    "camera_mount",
]

# Loaded on first use, so that a command which only stops the wheels does not wait for Numba.
_HOMES = {
    "Follower": "follower",
    "FollowerSettings": "follower",
    "InputError": "errors",
    "Limits": "core.limits",
    "Odometry": "values",
    "Step": "control.step",
    "StereoFrame": "values",
    "StereoRig": "values",
    "Tracker": "vision.tracker",
    "TrackerSettings": "vision.tracker",
    "Tracks": "vision.tracks",
    "Trajectory": "trajectory.trajectory",
    "camera_mount": "core.geometry",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'runtime' has no attribute {name!r}")
    return getattr(import_module(f"runtime.{_HOMES[name]}"), name)
