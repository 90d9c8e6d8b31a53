"""Finding a RealSense, saying why there is none, and resetting one that is stuck."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hal.cameras.realsense import RealSense, Stuck, info, load_sdk
from hal.cameras.settings import CameraDeviceSettings
from runtime.devices import Clock
from runtime.errors import DeviceError

_USB_IDS = {("8086", product) for product in ("0b07", "0b3a", "0b5c")}
_MAX_RESETS = 2


class RealSenseFinder:
    """Call it for each attempt to connect."""

    def __init__(
        self,
        settings: CameraDeviceSettings,
        list_devices: Callable[[], Iterable[Any]] | None = None,
        clock: Clock = time.monotonic,
        sysfs: Path = Path("/sys"),
    ) -> None:
        self._settings, self._clock, self._sysfs = settings, clock, sysfs
        # With DDS on, the SDK would also search the network.
        self._list = list_devices or load_sdk().context({"dds": False}).query_devices
        self._last: RealSense | None = None
        self._trouble = ""  # of the last attempt, if a reset may help
        self.resets = 0

    def __call__(self) -> RealSense:
        if self._last and self._last.has_streamed:
            self.resets = 0
        elif self._last:
            self._trouble = "sends no images"
        self._last, trouble, self._trouble = None, self._trouble, ""
        try:
            device = self._pick(list(self._list()))
        except RuntimeError as error:
            raise DeviceError(f"the RealSense cannot be opened ({error}): install the udev rules, or replug") from error
        if trouble and self.resets < _MAX_RESETS:
            self.resets += 1
            with suppress(RuntimeError):
                device.hardware_reset()
            raise DeviceError(f"the RealSense {trouble}: resetting it ({self.resets} of {_MAX_RESETS})")
        try:
            self._last = RealSense(device, self._settings, self._clock)
        except Stuck:
            self._trouble = "does not start"
            raise
        return self._last

    def _pick(self, devices: list[Any]) -> Any:
        by_serial, wanted = {info(device, "serial_number"): device for device in devices}, self._settings.serial
        if wanted in by_serial or (len(by_serial) == 1 and not wanted):
            return by_serial[wanted] if wanted else devices[0]
        if by_serial:
            raise DeviceError(f"found the RealSense cameras {', '.join(by_serial)}: set camera.serial to one of them")
        if self._is_on_usb():
            raise DeviceError(
                "a RealSense is on USB, but the SDK does not see it: run trajservo install-service for the udev "
                "rules; on JetPack 6, use pyrealsense2 2.58.2 or later, or else build it with FORCE_RSUSB_BACKEND"
            )
        raise DeviceError("no RealSense is on USB: plug it into a USB 3 port")

    def _is_on_usb(self) -> bool:
        for folder in self._sysfs.glob("bus/usb/devices/*"):
            with suppress(OSError):
                if tuple((folder / name).read_text().strip() for name in ("idVendor", "idProduct")) in _USB_IDS:
                    return True
        return False
