"""A RealSense keeps its settings until it is unplugged. So each one that matters is set, and read back."""

import logging
from contextlib import suppress
from typing import Any

from runtime.errors import DeviceError

log = logging.getLogger(__name__)


class Options:
    def __init__(self, rs: Any, sensor: Any) -> None:
        self._option, self._sensor = rs.option, sensor

    def set_exposure(self, longest_ms: float) -> None:
        option = self._option
        # HDR comes first, since it locks the exposure and the projector.
        if not self._ensure(option.hdr_enabled, 0):
            raise DeviceError("the RealSense's HDR does not switch off, and its flicker spoils tracking: replug it")
        if not self._ensure(option.enable_auto_exposure, 1):
            log.warning("the RealSense's auto exposure does not switch on, so it may be blinded: replug it")
        self._ensure(option.auto_gain_limit_toggle, 0)
        self._ensure(option.inter_cam_sync_mode, 0)  # in the others it may wait for a trigger
        self._ensure(option.global_time_enabled, 0)  # the device's own clock cannot jump with the host's wall clock
        self.try_to_set(option.auto_exposure_limit_toggle, 1)
        if not self.try_to_set(option.auto_exposure_limit, 1000 * longest_ms):
            log.warning("this RealSense cannot limit its exposure, so dim scenes will blur: update its firmware")

    def switch_projector_off(self) -> None:
        option = self._option
        self._ensure(option.emitter_always_on, 0)
        # The firmware refuses to switch off a projector that is alternating.
        if not all([self._ensure(option.emitter_on_off, 0), self._ensure(option.emitter_enabled, 0)]):
            raise DeviceError("the projector does not switch off, and its dots spoil tracking: update the firmware")

    def alternate_projector(self) -> None:
        """For a sensor that is streaming: the camera forgets this whenever its streams stop."""
        option, sensor = self._option, self._sensor
        is_on = self._ensure(option.emitter_enabled, 1)
        if sensor.supports(option.laser_power):
            self._ensure(option.laser_power, sensor.get_option_range(option.laser_power).default)
        if not (is_on and sensor.supports(option.emitter_on_off) and self._ensure(option.emitter_on_off, 1)):
            raise DeviceError('the projector does not alternate: update the firmware, or set camera.projector = "off"')

    def try_to_set(self, option: Any, value: float) -> bool:
        with suppress(RuntimeError):
            if self._sensor.supports(option):
                self._sensor.set_option(option, value)
                return True
        return False

    def _ensure(self, option: Any, value: float) -> bool:
        """False if the camera has the option, and it stays at another value."""
        if not self._sensor.supports(option) or self._sensor.get_option(option) == value:
            return True
        return self.try_to_set(option, value) and bool(self._sensor.get_option(option) == value)
