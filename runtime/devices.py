"""What the loop needs from a camera and a base, real or simulated. A lost device raises `DeviceError`."""

from collections.abc import Callable, Sequence
from typing import Protocol

from runtime.values import BaseReading, JointReading, StereoFrame, StereoRig

FRAME_TIMEOUT = 0.1  # seconds that a loop waits for a frame before it goes on without one

Clock = Callable[[], float]
"""Monotonic seconds. Frames and odometry are stamped on the same clock."""


class Camera(Protocol):
    @property
    def rig(self) -> StereoRig: ...

    def read(self, timeout: float) -> StereoFrame | None:
        """Wait for the newest unread frame, or give None after `timeout` seconds. The caller owns it."""

    def close(self) -> None: ...


class Base(Protocol):
    def read(self) -> BaseReading | None:
        """The newest report, without waiting; None before the first."""

    def command(self, v: float, omega: float) -> None:
        """Ask for a speed in m/s and a turn rate in rad/s, without waiting."""

    def close(self) -> None:
        """Stop the wheels and release the device."""


class Joints(Protocol):
    def read(self) -> JointReading | None:
        """The newest measurements, without waiting; None before the first."""

    def command(self, angles: Sequence[float]) -> None:
        """Ask for these angles in radians, without waiting."""

    def close(self) -> None:
        """Stop the joints where they are, and release the device."""
