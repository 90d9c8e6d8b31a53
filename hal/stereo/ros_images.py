"""ROS image messages as grey pictures."""

import re
from collections.abc import Iterable
from typing import Any

import cv2
import numpy as np

from runtime.core.arrays import Image
from runtime.errors import InputError

# The channels of an encoding, and the one to keep. Green holds the most detail.
_LAYOUTS = {"mono": (1, 0), "uc1": (1, 0), "rgb": (3, 1), "bgr": (3, 1), "uc3": (3, 1), "rgba": (4, 1), "bgra": (4, 1)}
_LAYOUTS |= {"yuv422": (2, 1), "uyvy": (2, 1), "yuv422_yuy2": (2, 0), "yuyv": (2, 0)}
# OpenCV names a mosaic by its second row, and ROS by its first.
_MOSAICS = {
    "bayer_rggb": cv2.COLOR_BayerBG2GRAY,
    "bayer_bggr": cv2.COLOR_BayerRG2GRAY,
    "bayer_gbrg": cv2.COLOR_BayerGR2GRAY,
    "bayer_grbg": cv2.COLOR_BayerGB2GRAY,
}
_LAYOUTS |= dict.fromkeys(_MOSAICS, (1, 0))


def bit_depth(messages: Iterable[Any]) -> int:
    """Many cameras put 10 or 12 bits in the low end of 16, and say nothing. One depth serves a whole recording."""
    brightest = 0
    for message in messages:
        if (pixels := _pixels(message)).dtype == np.uint8:
            return 8
        brightest = max(brightest, int(pixels.max()))
    return next(bits for bits in (10, 12, 14, 16) if brightest < 1 << bits)


def grey(message: Any, bits: int) -> Image:
    pixels = _pixels(message)
    return np.array(pixels if pixels.dtype == np.uint8 else np.minimum(pixels >> (bits - 8), 255), np.uint8)


def _pixels(message: Any) -> np.ndarray:
    encoding = (message.format.partition(";")[0] if hasattr(message, "format") else message.encoding).lower()
    layout = re.sub(r"^(8|16)|(8|16)$", "", encoding)
    data = np.frombuffer(message.data, np.uint8)
    pixels: np.ndarray | None
    if hasattr(message, "format"):
        pixels = cv2.imdecode(data, cv2.IMREAD_ANYDEPTH)
        if pixels is None:
            raise InputError(f"a compressed image ({message.format}) does not decode: use raw, PNG or JPEG images")
    elif layout in _LAYOUTS:
        (channels, kept), size = _LAYOUTS[layout], 2 if "16" in encoding else 1
        rows = data.reshape(message.height, message.step)[:, : message.width * channels * size]
        values = np.ascontiguousarray(rows).view(f"{'>' if message.is_bigendian else '<'}u{size}")
        pixels = values[:, kept::channels].astype(f"u{size}")
    else:
        raise InputError(
            f"the image encoding {message.encoding!r} is not supported: use mono, RGB, Bayer or YUV 4:2:2 images"
        )
    return cv2.cvtColor(pixels, _MOSAICS[layout]) if layout in _MOSAICS else pixels
