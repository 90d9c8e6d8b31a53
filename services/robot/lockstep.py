"""Time from an outside simulator, whose plug-in camera has `now()`."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from runtime.devices import Camera, Clock
from runtime.errors import DeviceError
from runtime.values import StereoFrame


class ServiceClock:
    """The computer's monotonic time, until a camera with `now()` opens. From then on it is that camera's.

    Only the thread that reads the camera calls `now()`, so a driver needs no lock. Others get the last answer.
    """

    def __init__(self) -> None:
        self._latest: float | None = None
        self._now: Clock | None = None
        self._reader = 0

    def __call__(self) -> float:
        if self._now and threading.get_ident() == self._reader:
            with suppress(Exception):  # the camera's next read reports it
                self.follow(self._now)
        return time.monotonic() if self._latest is None else self._latest

    def is_lock_step(self) -> bool:
        return self._latest is not None

    def follow(self, now: Clock) -> None:
        if not math.isfinite(t := float(now())):
            raise DeviceError(f"its now() gave {t}: return the simulator's time in seconds")
        self._latest, self._now, self._reader = t, now, threading.get_ident()

    def let_go(self) -> None:
        self._now = None

    def wait(self, seconds: float) -> None:
        """While the simulator is lost, time must still pass, or it would never be tried again."""
        self.let_go()
        time.sleep(seconds)
        if self._latest is not None:
            self._latest += seconds

    def open_camera(self, opener: Callable[[], Camera], ports: Sequence[str]) -> Camera:
        """`ports` are those of the serial devices that would obey this camera."""
        camera = opener()
        if not callable(now := getattr(camera, "now", None)):
            return camera
        try:
            # A simulator may pause, and then no command would ever expire.
            if real := [port for port in ports if Path(port).resolve().parent != Path("/dev/pts")]:
                raise DeviceError(f"a camera with now() is a simulator's, and must not steer {real[0]}: use a plug-in")
            return _SteppedCamera(camera, now, self)
        except Exception:
            camera.close()
            raise


class _SteppedCamera:
    def __init__(self, camera: Camera, now: Clock, clock: ServiceClock) -> None:
        self.rig, self._camera, self._now, self._clock = camera.rig, camera, now, clock
        clock.follow(now)

    def read(self, timeout: float) -> StereoFrame | None:
        self._clock.let_go()  # until the simulator has answered
        frame = self._camera.read(timeout)
        self._clock.follow(self._now)
        return frame

    def close(self) -> None:
        self._clock.let_go()
        self._camera.close()
