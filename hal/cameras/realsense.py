"""The two infrared streams of a RealSense D435, D435i or D455.

It reads the sensor, not a pipeline: a pipeline pairs a new image with an old one, and can hold the GIL for 15 s.
"""

import logging
import math
import time
from contextlib import suppress
from typing import Any

import numpy as np

from hal.cameras.settings import CameraDeviceSettings
from hal.timestamps import DeviceClock
from runtime.devices import Clock
from runtime.errors import DeviceError, InputError
from runtime.values import StereoFrame, StereoRig

LEFT, RIGHT = 1, 2
_QUEUE = 6  # single images; the SDK stops delivering when 16 are held
_FIRST_FRAME_TIME, _SILENCE = 3.0, 1.5

log = logging.getLogger(__name__)


class NoFrames(DeviceError):
    """The camera is open and silent."""


def load_sdk() -> Any:
    try:
        import pyrealsense2
    except ImportError as error:
        raise InputError(
            f"pyrealsense2 does not load ({error}): run pip install pyrealsense2, and apt install libusb-1.0-0"
        ) from error
    return pyrealsense2


def info(device: Any, name: str) -> str:
    key = getattr(load_sdk().camera_info, name)
    return str(device.get_info(key)) if device.supports(key) else "unknown"


def infrared_modes(device: Any) -> dict[tuple[int, int, int], tuple[Any, dict[int, Any]]]:
    """For each (width, height, rate): the sensor, and its rectified infrared profiles by index."""
    rs = load_sdk()
    modes: dict[tuple[int, int, int], tuple[Any, dict[int, Any]]] = {}
    for sensor in device.query_sensors():
        for profile in sensor.get_stream_profiles():
            if profile.stream_type() == rs.stream.infrared and profile.format() == rs.format.y8:
                video = profile.as_video_stream_profile()
                mode = modes.setdefault((video.width(), video.height(), video.fps()), (sensor, {}))
                mode[1][profile.stream_index()] = profile
    return {mode: found for mode, found in modes.items() if {LEFT, RIGHT} <= found[1].keys()}


def rig_of(profiles: dict[int, Any]) -> StereoRig:
    lens = profiles[LEFT].as_video_stream_profile().get_intrinsics()
    baseline = -profiles[LEFT].get_extrinsics_to(profiles[RIGHT]).translation[0]
    return StereoRig(lens.width, lens.height, lens.fx, lens.fy, lens.ppx, lens.ppy, baseline)


class Pairing:
    """Joins left and right images of the same exposure, and gives each pair once."""

    def __init__(self) -> None:
        self._waiting: dict[int, dict[int, Any]] = {}
        self._last_number = -1

    def add(self, image: Any) -> tuple[Any, Any] | None:
        number = image.get_frame_number()
        sides = self._waiting.setdefault(number, {})
        sides[image.get_profile().stream_index()] = image
        if len(self._waiting) > 2:
            del self._waiting[next(iter(self._waiting))]
        if not {LEFT, RIGHT} <= sides.keys() or number == self._last_number:
            return None
        self._waiting, self._last_number = {}, number
        return sides[LEFT], sides[RIGHT]


class RealSense:
    def __init__(self, device: Any, settings: CameraDeviceSettings, clock: Clock = time.monotonic) -> None:
        self._rs, self._clock, self._latency = load_sdk(), clock, settings.latency_ms / 1000
        self._device, self._pairing, self._stamps = device, Pairing(), DeviceClock()
        self._last: tuple[Any, float] | None = None
        try:
            self._sensor, profiles = self._choose(settings)
            self.rig = rig_of(profiles)
            self._configure(settings)
            self._queue = self._rs.frame_queue(_QUEUE)
            self._sensor.open([profiles[LEFT], profiles[RIGHT]])
            self._sensor.start(self._queue)
        except (RuntimeError, InputError) as error:
            raise DeviceError(f"the RealSense does not start ({error}): close other programs, or replug it") from error
        self._deadline = clock() + _FIRST_FRAME_TIME

    @property
    def has_streamed(self) -> bool:
        return self._last is not None

    def read(self, timeout: float) -> StereoFrame | None:
        try:
            pair = self._newest_pair(time.monotonic() + timeout)
        except RuntimeError as error:
            raise DeviceError(f"the RealSense failed ({error}): check its cable") from error
        now = self._clock()
        if pair is None:
            if now > self._deadline:
                raise NoFrames("the RealSense is listed but sends no images: replug it")
            return None
        self._deadline = now + _SILENCE
        # Copies, because a view would keep its frame out of the SDK's small pool.
        left, right = (np.array(image.get_data(), np.uint8) for image in pair)
        return StereoFrame(self._stamps.stamp(self._interval(pair[0]), now) - self._latency, left, right)

    def close(self) -> None:
        for release in (self._sensor.stop, self._sensor.close):
            with suppress(RuntimeError):
                release()

    def _newest_pair(self, deadline: float) -> tuple[Any, Any] | None:
        pair = None
        while True:
            wait_ms = 0 if pair else max(math.ceil(1000 * (deadline - time.monotonic())), 0)
            image = self._queue.try_wait_for_frame(wait_ms)[1] if wait_ms else self._queue.poll_for_frame()
            if not image:
                return pair
            pair = self._pairing.add(image) or pair
            if time.monotonic() > deadline and pair:
                return pair

    def _interval(self, image: Any) -> float:
        before, self._last = self._last, (image.get_frame_timestamp_domain(), image.get_timestamp() / 1000)
        if before and before[0] != self._last[0]:
            log.warning("the RealSense changed its clock from %s to %s", before[0].name, self._last[0].name)
        return self._last[1] - before[1] if before and before[0] == self._last[0] else math.nan

    def _choose(self, settings: CameraDeviceSettings) -> tuple[Any, dict[int, Any]]:
        if (usb := info(self._device, "usb_type_descriptor")).startswith(("1", "2")):
            raise DeviceError(f"the RealSense is on USB {usb}, which has no right image: use a USB 3 cable and port")
        modes, wanted = infrared_modes(self._device), (settings.width, settings.height, settings.rate_hz)
        if wanted not in modes:
            offered = ", ".join("{}x{}@{}".format(*mode) for mode in sorted(modes)) or "none"
            raise DeviceError(
                "the RealSense has no infrared pair at {}x{}@{}".format(*wanted)
                + f" (it offers: {offered}; firmware {info(self._device, 'firmware_version')},"
                f" SDK {self._rs.__version__}): choose one of those, or update both"
            )
        return modes[wanted]

    def _configure(self, settings: CameraDeviceSettings) -> None:
        option, sensor = self._rs.option, self._sensor
        for emitter in (option.emitter_on_off, option.emitter_enabled):
            if sensor.supports(emitter) and sensor.get_option(emitter):
                self._try_to_set(emitter, 0)
        if sensor.supports(option.emitter_enabled) and sensor.get_option(option.emitter_enabled):
            raise DeviceError("the projector does not switch off, and its dots spoil tracking: update the firmware")
        # The device's own clock cannot jump with the host's wall clock.
        self._try_to_set(option.global_time_enabled, 0)
        self._try_to_set(option.auto_exposure_limit_toggle, 1)
        if not self._try_to_set(option.auto_exposure_limit, 1000 * settings.max_exposure_ms):
            log.warning("this RealSense cannot limit its exposure, so dim scenes will blur: update its firmware")

    def _try_to_set(self, option: Any, value: float) -> bool:
        with suppress(RuntimeError):
            if self._sensor.supports(option):
                self._sensor.set_option(option, value)
                return True
        return False
