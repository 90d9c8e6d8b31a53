"""A camera and a base that may come and go. While one is gone, using it raises `DeviceError` with the reason."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Generic, TypeVar

from runtime.devices import Base, Camera, Joints
from runtime.errors import DeviceError
from runtime.values import BaseReading, JointReading, StereoFrame, StereoRig, rig_difference
from services.config.setup import Setup
from services.robot.hardware import Hardware

Device = TypeVar("Device", Camera, Base, Joints)
Result = TypeVar("Result")


class _Link(Generic[Device]):
    retry_period = 0.0

    def __init__(self, opener: Callable[[], Device], hardware: Hardware) -> None:
        self._opener: Callable[[], Device] = opener
        self._device: Device | None = None
        self._hardware, self._tried_at = hardware, -math.inf
        self.failure = "not connected yet"

    @property
    def is_due(self) -> bool:
        # The clock jumps back when a simulator takes it over, or starts anew.
        return bool(self.failure) and not 0 <= self._hardware.clock() - self._tried_at < self.retry_period

    def connect(self) -> None:
        """May block, so a failure never does it by itself: the wheels are stopped first."""
        self.close()
        try:
            self._device, self.failure = self._opener(), ""
        except Exception as error:
            self.failure = _describe(error)
        self._tried_at = self._hardware.clock()

    def close(self) -> None:
        device, self._device, self.failure = self._device, None, self.failure or "closed"
        with suppress(Exception):
            if device:
                device.close()

    def _use(self, action: Callable[[Device], Result]) -> Result:
        if self._device and not self.failure:
            try:
                return action(self._device)
            except Exception as error:
                self.failure = _describe(error)
        raise DeviceError(self.failure)


def _describe(error: Exception) -> str:
    """A user's own driver may raise anything."""
    return str(error) if isinstance(error, DeviceError) else f"its driver raised {error!r}: check the device"


class BaseLink(_Link[Base]):
    retry_period = 0.05

    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware.open_base, hardware)
        self._opened_in_lock_step = False

    @property
    def is_due(self) -> bool:
        return super().is_due or self.is_on_old_clock

    @property
    def is_on_old_clock(self) -> bool:
        return self._hardware.base_keeps_time and self._opened_in_lock_step != self._hardware.is_lock_step()

    def connect(self) -> None:
        self._opened_in_lock_step = self._hardware.is_lock_step()
        super().connect()

    def read(self) -> BaseReading | None:
        return self._use(lambda base: base.read())

    def command(self, v: float, omega: float) -> None:
        self._use(lambda base: base.command(v, omega))


class JointsLink(_Link[Joints]):
    retry_period = 2.0

    def read(self) -> JointReading | None:
        return self._use(lambda joints: joints.read())

    def command(self, angles: Sequence[float]) -> None:
        self._use(lambda joints: joints.command(angles))


class CameraLink(_Link[Camera]):
    """It also applies the calibration: the time offset, and the check that it is this camera's."""

    retry_period = 2.0

    def __init__(self, hardware: Hardware, setup: Setup) -> None:
        super().__init__(hardware.open_camera, hardware)
        self._setup, self._is_streaming, self._last_failure = setup, False, ""
        self._rig: StereoRig | None = None

    @property
    def rig(self) -> StereoRig:
        return self._rig or self._use(lambda camera: camera.rig)

    def connect(self) -> None:
        # A camera that opens is not yet one that works, so the old reason stands until a frame comes.
        self._last_failure, self._is_streaming, self._rig = self.failure, False, None
        super().connect()
        if not self.failure:
            self._rig = self.rig
            if self._setup.calibration and (misfit := rig_difference(self._setup.calibration.rig, self._rig)):
                self.failure = f"the mount calibration does not fit, {misfit}: run trajservo calibrate"

    def read(self, timeout: float) -> StereoFrame | None:
        if self.failure:
            self._hardware.wait(timeout)
        frame = self._use(lambda camera: camera.read(timeout))
        self._is_streaming = self._is_streaming or frame is not None
        if not self._is_streaming:
            raise DeviceError(self._last_failure)
        return frame and replace(frame, t=frame.t + self._setup.time_offset)
