"""ROS's image and camera_info messages, from a bag or from a live topic."""

import re
from typing import Any

import cv2
import numpy as np

from runtime.arrays import Image
from runtime.errors import InputError

IMAGE_KINDS = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
SAME_EXPOSURE = 0.003  # seconds between the stamps of a pair

# Bytes in a pixel, and the one to take. Green is in the middle of both RGB and BGR, and holds the most detail.
_LAYOUTS = {
    **dict.fromkeys(["mono8", "8uc1"], (1, 0)),
    **dict.fromkeys(["rgb8", "bgr8", "8uc3"], (3, 1)),
    **dict.fromkeys(["rgba8", "bgra8"], (4, 1)),
    **dict.fromkeys(["yuv422", "uyvy", "mono16"], (2, 1)),
    **dict.fromkeys(["yuv422_yuy2", "yuyv"], (2, 0)),
}
# OpenCV names a pattern by its second row.
_BAYER = {
    "bayer_rggb8": cv2.COLOR_BayerBG2GRAY,
    "bayer_bggr8": cv2.COLOR_BayerRG2GRAY,
    "bayer_gbrg8": cv2.COLOR_BayerGR2GRAY,
    "bayer_grbg8": cv2.COLOR_BayerGB2GRAY,
}


def info_topic(image_topic: str) -> str:
    return re.sub(r"/[^/]+(/compressed)?$", "/camera_info", image_topic)


def info_content(info: Any) -> dict[str, Any]:
    """As a camera_info file holds it."""
    K, D, R, P = (getattr(info, name) if hasattr(info, name) else getattr(info, name.lower()) for name in "KDRP")
    return {
        "image_width": info.width,
        "image_height": info.height,
        "distortion_model": info.distortion_model,
        "camera_matrix": np.array(K),
        "distortion_coefficients": np.array(D) if len(D) else np.zeros(4),
        "rectification_matrix": np.array(R),
        "projection_matrix": np.array(P),
    }


def grey(message: Any) -> Image:
    data = np.frombuffer(message.data, np.uint8)
    if hasattr(message, "format"):
        image = cv2.imdecode(data, cv2.IMREAD_GRAYSCALE) if data.size else None
        if image is None:
            raise InputError(f"a compressed image ({message.format}) does not decode: use raw, PNG or JPEG images")
        return np.asarray(image, np.uint8)
    encoding, width, height = message.encoding.lower(), message.width, message.height
    if encoding not in _LAYOUTS | _BAYER:
        raise InputError(
            f"the image encoding {message.encoding!r} is not supported: use {', '.join(_LAYOUTS)} or Bayer"
        )
    size, taken = (2, 0) if encoding == "mono16" and message.is_bigendian else _LAYOUTS.get(encoding, (1, 0))
    if not data.size or data.size != height * message.step or message.step < width * size:
        raise InputError(f"a {width}x{height} {encoding} image has {data.size} bytes: check the camera's driver")
    image = np.array(data.reshape(height, message.step)[:, taken : width * size : size])
    return np.asarray(cv2.cvtColor(image, _BAYER[encoding]), np.uint8) if encoding in _BAYER else image
