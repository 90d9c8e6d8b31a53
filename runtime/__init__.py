"""Trajectory servoing from stereo images. The names below are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from runtime.errors import InputError
    from runtime.limits import Limits
    from runtime.values import Odometry, StereoFrame, StereoRig

__all__ = ["InputError", "Limits", "Odometry", "StereoFrame", "StereoRig"]

# Loaded on first use, so that a command which only stops the wheels does not wait for Numba.
_HOMES = {
    "InputError": "errors",
    "Limits": "limits",
    "Odometry": "values",
    "StereoFrame": "values",
    "StereoRig": "values",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'runtime' has no attribute {name!r}")
    return getattr(import_module(f"runtime.{_HOMES[name]}"), name)
