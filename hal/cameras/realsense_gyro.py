"""The gyro of a D435i or D455. It is a help and never a need, so none of its failures is the camera's."""

import logging
import math
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from hal.cameras.realsense_options import Options

_SAMPLES = 200  # a second at the lowest rate, which is the one used
_LEAST_COVER = 0.6  # of the samples that an interval should have
_SAME_CLOCK_MS = 500.0

log = logging.getLogger(__name__)


class Gyro:
    def __init__(self, rs: Any, sensor: Any, profile: Any, left: Any) -> None:
        self._sensor, self._rate = sensor, profile.fps()
        self._R_left_gyro = np.reshape(profile.get_extrinsics_to(left).rotation, (3, 3)).T  # it comes column by column
        self._samples: deque[tuple[float, float, float, float]] = deque(maxlen=_SAMPLES)
        self._since_ms, self._domain = math.nan, None
        Options(rs, sensor).try_to_set(rs.option.global_time_enabled, 0)
        self._queue = rs.frame_queue(_SAMPLES, keep_frames=True)  # kept frames do not count against the SDK's pool
        sensor.open(profile)
        try:
            sensor.start(self._queue)
        except RuntimeError:
            self.close()
            raise

    @classmethod
    def of(cls, rs: Any, device: Any, left: Any) -> "Gyro | None":
        """`left` is the profile of the left image."""
        try:
            found = [
                (sensor, profile)
                for sensor in device.query_sensors()
                for profile in sensor.get_stream_profiles()
                if profile.stream_type() == rs.stream.gyro and profile.format() == rs.format.motion_xyz32f
            ]
            return cls(rs, *min(found, key=lambda each: each[1].fps()), left) if found else None
        except RuntimeError as error:
            log.warning("going on without the RealSense's gyro (%s): run trajservo install-service, and replug", error)
            return None

    def mean(self, image: Any) -> tuple[float, float, float] | None:
        """From the image of the last call to this one, if the samples cover that time."""
        with suppress(RuntimeError):
            while sample := self._queue.poll_for_frame():
                rate, self._domain = sample.as_motion_frame().get_motion_data(), sample.get_frame_timestamp_domain()
                self._samples.append((sample.get_timestamp(), rate.x, rate.y, rate.z))
        samples, start, end = self._samples, self._since_ms, image.get_timestamp()
        self._since_ms = end
        # Without the kernel's metadata, images are on the host's clock. Then the order of arrival has to do.
        is_same_clock = self._domain == image.get_frame_timestamp_domain()
        is_same_clock = is_same_clock and bool(samples) and abs(samples[-1][0] - end) < _SAME_CLOCK_MS
        rates = []
        while samples and not (is_same_clock and end < samples[0][0] < end + _SAME_CLOCK_MS):
            t, *rate = samples.popleft()
            rates += [rate] if not is_same_clock or start < t <= end else []
        if not (end > start and len(rates) >= _LEAST_COVER * self._rate * (end - start) / 1000):
            return None
        x, y, z = (self._R_left_gyro @ np.mean(rates, axis=0)).tolist()
        return (x, y, z) if math.isfinite(x + y + z) else None

    def close(self) -> None:
        for release in (self._sensor.stop, self._sensor.close):
            with suppress(RuntimeError):
                release()
