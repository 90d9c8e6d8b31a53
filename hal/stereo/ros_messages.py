"""ROS's conventions for a stereo camera's topics, in a bag or live."""

import re
from typing import Any

import numpy as np

IMAGE_KINDS = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
SAME_EXPOSURE = 0.003  # seconds between the stamps of a pair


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


def is_rectified_topic(topic: str) -> bool:
    return bool(re.search(r"(?<![a-z])rect", topic))
