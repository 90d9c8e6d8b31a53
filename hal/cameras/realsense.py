"""The two infrared streams of a RealSense D435, D435i or D455.

It reads the sensor, not a pipeline: a pipeline pairs a new image with an old one, and can hold the GIL for 15 s.
"""

import itertools
import logging
import math
import time
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from hal.cameras.projector import Alternation, Exposure
from hal.cameras.realsense_gyro import Gyro
from hal.cameras.realsense_options import Options
from hal.cameras.settings import CameraDeviceSettings
from hal.timestamps import DeviceClock
from runtime.core.arrays import Depths
from runtime.devices import Clock
from runtime.errors import DeviceError, InputError
from runtime.values import StereoFrame, StereoRig

LEFT, RIGHT = 1, 2
# Single images. The SDK stops delivering when 16 infrared ones are held. Alternation needs four exposures with depth.
_QUEUE, _ALTERNATING_QUEUE = 6, 15
_SAME_EXPOSURE_MS = 4.0
_FIRST_FRAME_TIME, _SILENCE = 3.0, 1.5

log = logging.getLogger(__name__)


class NoFrames(DeviceError):
    """The camera is open and silent."""


class Stuck(DeviceError):
    """The camera is listed and free, but fails to start. A reset may help."""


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


def _scaled(steps: Depths, scale: float) -> Depths:
    millimetres = np.rint(steps * np.float32(scale))
    return np.where(millimetres < 2**16, millimetres, 0).astype(np.uint16)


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
        self._sensor: Any = None
        self._gyro: Gyro | None = None
        self._alternation: Alternation | None = None
        self._depths: deque[Any] = deque(maxlen=5)
        try:
            self._start(settings)
        except (RuntimeError, InputError, DeviceError) as error:
            self.close()
            if isinstance(error, DeviceError):
                raise
            if "busy" in str(error).lower():
                raise DeviceError(f"the RealSense is in use ({error}): close the other program") from error
            kind = Stuck if isinstance(error, RuntimeError) else DeviceError
            raise kind(f"the RealSense does not start ({error}): replug it") from error
        self._deadline = clock() + _FIRST_FRAME_TIME

    @property
    def has_streamed(self) -> bool:
        return self._last is not None

    def read(self, timeout: float) -> StereoFrame | None:
        try:
            exposure = self._newest_clean(time.monotonic() + timeout)
        except RuntimeError as error:
            raise DeviceError(f"the RealSense failed ({error}): check its cable") from error
        now = self._clock()
        if exposure is None:
            if now > self._deadline:
                raise NoFrames("the RealSense is listed but sends no images: replug it")
            return None
        self._deadline, (pair, dotted_ms) = now + _SILENCE, exposure
        # Copies, because a view would keep its frame out of the SDK's small pool.
        left, right = (np.array(image.get_data(), np.uint8) for image in pair)
        t = self._stamps.stamp(self._interval(pair[0]), now) - self._latency
        return StereoFrame(t, left, right, self._depth_at(dotted_ms), self._gyro.mean(pair[0]) if self._gyro else None)

    def close(self) -> None:
        if self._gyro:
            self._gyro.close()
        for release in (self._sensor.stop, self._sensor.close) if self._sensor is not None else ():
            with suppress(RuntimeError):
                release()

    def _start(self, settings: CameraDeviceSettings) -> None:
        alternates = settings.projector == "alternate"
        mode = (settings.width, settings.height, settings.rate_hz * (2 if alternates else 1))
        sensor, profiles = self._choose(mode)
        self.rig, options = rig_of(profiles), Options(self._rs, sensor)
        streams = [profiles[LEFT], profiles[RIGHT], *([self._depth_profile(sensor, mode)] if alternates else [])]
        options.set_exposure(settings.max_exposure_ms)  # its limit counts from the next opening
        options.switch_projector_off()
        sensor.open(streams)
        self._sensor, self._queue = sensor, self._rs.frame_queue(_ALTERNATING_QUEUE if alternates else _QUEUE)
        sensor.start(self._queue)
        if alternates:
            options.alternate_projector()
            self._alternation = Alternation(options.switch_projector_off)
        self._gyro = Gyro.of(self._rs, self._device, profiles[LEFT]) if settings.gyro else None

    def _newest_clean(self, deadline: float) -> tuple[tuple[Any, Any], float] | None:
        """The pair, and the timestamp of the dotted exposure before it, or NaN."""
        newest = None
        for count in itertools.count():
            wait_ms = 0 if newest else max(math.ceil(1000 * (deadline - time.monotonic())), 0)
            image = self._queue.try_wait_for_frame(wait_ms)[1] if wait_ms else self._queue.poll_for_frame()
            if not image:
                return newest
            if image.get_profile().stream_type() == self._rs.stream.depth:
                self._depths.append(image)
            elif pair := self._pairing.add(image):
                dotted_ms = self._alternation.judge(self._exposure(pair[0])) if self._alternation else math.nan
                newest = newest if dotted_ms is None else (pair, dotted_ms)
            if count > 2 * _ALTERNATING_QUEUE and time.monotonic() > deadline:  # they come faster than it reads
                break
        return newest

    def _exposure(self, image: Any) -> Exposure:
        key = self._rs.frame_metadata_value.frame_laser_power_mode
        label = bool(image.get_frame_metadata(key)) if image.supports_frame_metadata(key) else None
        return Exposure.of(np.asarray(image.get_data()), image.get_frame_number(), image.get_timestamp(), label)

    def _depth_at(self, milliseconds: float) -> Depths | None:
        for image in self._depths:
            if abs(image.get_timestamp() - milliseconds) < _SAME_EXPOSURE_MS:
                # The unit is a setting, which the last program may have changed.
                steps, scale = np.array(image.get_data(), np.uint16), 1000 * image.as_depth_frame().get_units()
                return steps if math.isclose(scale, 1, rel_tol=1e-4) else _scaled(steps, scale)
        return None

    def _interval(self, image: Any) -> float:
        before, self._last = self._last, (image.get_frame_timestamp_domain(), image.get_timestamp() / 1000)
        if before and before[0] != self._last[0]:
            log.warning("the RealSense changed its clock from %s to %s", before[0].name, self._last[0].name)
        return self._last[1] - before[1] if before and before[0] == self._last[0] else math.nan

    def _choose(self, wanted: tuple[int, int, int]) -> tuple[Any, dict[int, Any]]:
        if (usb := info(self._device, "usb_type_descriptor")).startswith(("1", "2")):
            raise DeviceError(f"the RealSense is on USB {usb}, which has no right image: use a USB 3 cable and port")
        modes = infrared_modes(self._device)
        if wanted not in modes:
            offered = ", ".join("{}x{}@{}".format(*mode) for mode in sorted(modes)) or "none"
            raise DeviceError(
                "the RealSense has no infrared pair at {}x{}@{}".format(*wanted)
                + f" (it offers: {offered}; firmware {info(self._device, 'firmware_version')},"
                f" SDK {self._rs.__version__}): choose one of those, or update both"
            )
        return modes[wanted]

    def _depth_profile(self, sensor: Any, mode: tuple[int, int, int]) -> Any:
        for profile in sensor.get_stream_profiles():
            if profile.stream_type() == self._rs.stream.depth and profile.format() == self._rs.format.z16:
                video = profile.as_video_stream_profile()
                if (video.width(), video.height(), video.fps()) == mode:
                    return profile
        raise DeviceError('the RealSense has no depth at {}x{}@{}: set camera.projector = "off"'.format(*mode))
