"""A USB stereo camera that sends both images side by side."""

import logging
import threading
import time
from typing import Any

import cv2
import numpy as np

from hal.cameras.settings import CameraDeviceSettings
from hal.stereo.rectify import RawStereo, Rectifier
from hal.timestamps import DeviceClock
from runtime.errors import DeviceError
from runtime.values import StereoFrame

_MANUAL_EXPOSURE = 1  # in V4L2

log = logging.getLogger(__name__)


def open_capture(settings: CameraDeviceSettings, raw: RawStereo) -> Any:
    capture = cv2.VideoCapture(int(settings.device) if settings.device.isdigit() else settings.device)
    if not capture.isOpened():
        raise DeviceError(f"{settings.device} does not open: plug it in, set camera.device, and join the group video")
    capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
    capture.set(cv2.CAP_PROP_FRAME_WIDTH, 2 * raw.width)
    capture.set(cv2.CAP_PROP_FRAME_HEIGHT, raw.height)
    capture.set(cv2.CAP_PROP_FPS, settings.rate_hz)
    if capture.get(cv2.CAP_PROP_AUTO_EXPOSURE) == _MANUAL_EXPOSURE:
        # It may be meant, since there is no other way to limit such a camera's blur.
        log.warning("another program left %s on manual exposure: replug it, unless that is meant", settings.device)
    return capture


class UsbStereo:
    """A thread empties the driver's queue, so that the loop always gets the newest picture."""

    def __init__(self, capture: Any, raw: RawStereo, latency: float) -> None:
        self._capture, self._rectifier, self._latency = capture, Rectifier(raw), latency
        self.rig = self._rectifier.rig
        self._newest: StereoFrame | None = None
        self._failure, self._is_open, self._changed = "", True, threading.Condition()
        self._thread = threading.Thread(target=self._run, name="camera", daemon=True)
        self._thread.start()

    def read(self, timeout: float) -> StereoFrame | None:
        with self._changed:
            self._changed.wait_for(lambda: self._newest or self._failure, timeout)
            frame, self._newest = self._newest, None
        if self._failure and not frame:
            raise DeviceError(self._failure)
        return frame

    def close(self) -> None:
        self._is_open = False
        self._thread.join(1.0)

    def _run(self) -> None:
        stamps, device_t, rig = DeviceClock(), 0.0, self.rig
        while self._is_open and not self._failure:
            (is_read, image), arrival = self._capture.read(), time.monotonic()
            frame, failure = None, ""
            if not is_read:
                failure = "the USB camera stopped: check its cable"
            elif image.shape[:2] != (rig.height, 2 * rig.width):
                failure = (
                    f"the camera sends {image.shape[1]}x{image.shape[0]}, but its calibration is for another "
                    f"resolution, two of {rig.width}x{rig.height}: calibrate it at a size that it offers"
                )
            else:
                before, device_t = device_t, self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
                grey = np.asarray(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image, np.uint8)
                t = stamps.stamp(device_t - before, arrival) - self._latency
                frame = StereoFrame(t, *self._rectifier(grey[:, : rig.width], grey[:, rig.width :]))
            with self._changed:
                self._newest, self._failure = frame or self._newest, failure
                self._changed.notify()
        self._capture.release()
