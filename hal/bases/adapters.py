"""A USB serial adapter that is plugged in, and still gives no port."""

from contextlib import suppress
from pathlib import Path

USB_DEVICES = Path("/sys/bus/usb/devices")

_CH340 = ("1a86", "7523")


def hidden_adapter() -> str:
    """Why, as the end of a sentence; empty if there is none."""
    for device in USB_DEVICES.glob("*"):
        with suppress(OSError):
            identity = tuple((device / name).read_text().strip() for name in ("idVendor", "idProduct"))
            if identity == _CH340 and not any(device.glob("*/ttyUSB*")):
                return (
                    ". A CH340 adapter is plugged in but has no port: either brltty has claimed it "
                    "(sudo apt remove brltty), or the kernel lacks the driver ch341, as JetPack 6 may"
                )
    return ""
