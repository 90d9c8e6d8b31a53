"""A `Camera` behind two image topics."""

import math
import time
from collections import deque
from functools import partial
from typing import Any

import cv2

from hal.cameras.settings import CameraDeviceSettings
from hal.ros2.lenses import Rectify, from_camera_info
from hal.ros2.session import EXPLAINED_SILENCE, Session
from hal.ros2.stamps import seconds_of
from hal.stereo.files import load_stereo
from hal.stereo.rectify import Rectifier, is_rectified
from hal.stereo.ros_images import bit_depth, grey
from hal.stereo.ros_messages import IMAGE_KINDS, SAME_EXPOSURE, info_topic, is_rectified_topic
from runtime.errors import DeviceError, InputError
from runtime.values import StereoFrame, StereoRig

_UNPAIRED = 8  # images that one side may be ahead of the other
_PAUSED = 2.0  # seconds by the wall, after which the loop turns although the simulator stands still


class Pairer:
    """Matches the two sides by stamp. A pair's stamp that comes again is no new pair."""

    def __init__(self) -> None:
        self._waiting: list[deque[tuple[float, Any]]] = [deque(maxlen=_UNPAIRED), deque(maxlen=_UNPAIRED)]
        self._paired = math.nan

    def add(self, side: int, stamp: float, image: Any) -> tuple[float, Any, Any] | None:
        """Gives the left stamp and both images, if this one completes a pair."""
        others = self._waiting[1 - side]
        index = next((index for index, (t, _) in enumerate(others) if abs(t - stamp) < SAME_EXPOSURE), None)
        if index is None:
            self._waiting[side].append((stamp, image))
            return None
        partner = [others.popleft() for _ in range(index + 1)][-1]
        self._waiting[side].clear()
        (stamp, left), (_, right) = (partner, (stamp, image)) if side else ((stamp, image), partner)
        is_new, self._paired = stamp != self._paired, stamp
        return (stamp, left, right) if is_new else None


class RosCamera:
    """Only the newest pair is kept, and only one that is read is decoded. It can be opened again after `close`."""

    rig: StereoRig
    _rectify: Rectify

    def __init__(self, session: Session, device: CameraDeviceSettings) -> None:
        settings, self._session, self._made_at = session.settings, session, time.monotonic()
        self._file = device.calibration and load_stereo(device.calibration)
        self._times = session.stamp_map(device.latency_ms / 1000, "latency_ms" not in device.model_fields_set)
        self._pairer, self._paired_at = Pairer(), -math.inf
        self._newest: tuple[float, Any, Any] | None = None
        self._infos: list[Any] = [None, None]
        self._bits = 0
        self.stamp_age = 0.0  # of the newest pair on arrival, by this computer's calendar
        self.images = [
            session.listen(topic, key, IMAGE_KINDS, partial(self._hear_image, side))
            for side, (key, topic) in enumerate([("left", settings.left), ("right", settings.right)])
        ]
        self.infos = [
            session.listen(
                given or info_topic(image.topic),
                f"{image.key}_info",
                ["sensor_msgs/msg/CameraInfo"],
                partial(self._infos.__setitem__, side),
            )
            for side, (image, given) in enumerate(
                zip(self.images, [settings.left_info, settings.right_info], strict=True)
            )
            if not self._file
        ]

    def open(self) -> "RosCamera":
        session, settings = self._session, self._session.settings
        session.discover(lambda: not self._why_unready(), self._made_at)
        if problem := self._why_unready():
            raise DeviceError(problem)
        self._bits = 0
        come_rectified = is_rectified_topic(settings.left) if settings.rectified is None else settings.rectified
        try:
            if not self._file:
                lenses = from_camera_info(self._infos, come_rectified, settings.baseline, self.infos[1].topic)
                self.rig, self._rectify = lenses
            elif come_rectified and not is_rectified(self._file):
                raise InputError(f"camera.calibration would rectify {settings.left} again: use the raw topics")
            else:
                self._rectify = rectifier = Rectifier(self._file)
                self.rig = rectifier.rig
        except InputError as error:
            raise DeviceError(str(error)) from error
        return self

    def read(self, timeout: float) -> StereoFrame | None:
        if pair := self._await_pair(timeout):
            return self._decoded(*pair)
        if problem := self._why_unready():
            raise DeviceError(problem)
        return None

    def close(self) -> None:
        """The subscriptions stay, so that the next `open` need not wait for discovery."""

    def _await_pair(self, timeout: float) -> tuple[float, Any, Any] | None:
        with self._session.news:
            self._session.news.wait_for(lambda: self._newest, timeout)
            pair, self._newest = self._newest, None
        return pair

    def _decoded(self, t: float, *messages: Any) -> StereoFrame:
        try:
            if self._bits != 8:  # the depth only ever rises, so that the brightness does not flicker
                self._bits = max(self._bits, bit_depth(messages))
            left, right = (grey(message, self._bits) for message in messages)
        except InputError as error:
            raise DeviceError(str(error)) from error
        except (ValueError, cv2.error) as error:
            raise DeviceError("an image has not the bytes that its header says: check the camera's driver") from error
        for image, listener in zip((left, right), self.images, strict=True):
            if image.shape != (self.rig.height, self.rig.width):
                sizes = f"{image.shape[1]}x{image.shape[0]} but its calibration is {self.rig.width}x{self.rig.height}"
                raise DeviceError(f"{listener.topic} is {sizes}: publish the size that was calibrated")
        return StereoFrame(t, *self._rectify(left, right))

    def _why_unready(self) -> str:
        since = self._session.now() - EXPLAINED_SILENCE
        silent = [image for image in self.images if image.heard_at < since + EXPLAINED_SILENCE / 2]
        if self._paired_at >= since:
            silent = [info for info in self.infos if not info.count]
        elif not silent:
            return (
                f"{self.images[0].topic} and {self.images[1].topic} share no new stamp within "
                f"{1000 * SAME_EXPOSURE:g} ms: turn on the driver's synchronised pair"
            )
        return self._session.problem or (silent[0].why_silent if silent else "")

    def _hear_image(self, side: int, message: Any) -> None:
        if pair := self._pairer.add(side, seconds_of(message.header.stamp), message):
            with self._session.news:
                self._paired_at, self.stamp_age = self._session.now(), time.time() - pair[0]
                self._newest = self._times.place(pair[0], self._paired_at, time.time()), pair[1], pair[2]
                self._session.news.notify_all()


class SimTimeCamera(RosCamera):
    """Its `now` makes the service take all time from /clock."""

    def now(self) -> float:
        return self._session.now()

    def _await_pair(self, timeout: float) -> tuple[float, Any, Any] | None:
        with self._session.news:
            deadline = self.now() + timeout
            self._session.news.wait_for(lambda: self._newest or self.now() >= deadline, _PAUSED)
            return super()._await_pair(0)
