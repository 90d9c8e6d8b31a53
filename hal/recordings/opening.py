"""Tell the kinds of recording apart."""

import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from hal.recordings import euroc, kitti, realsense, ros
from hal.recordings.recording import Recording
from hal.stereo.euroc import find_root
from runtime.errors import InputError


def open_recording(path: Path, calibration: Path | None = None) -> Recording:
    """`calibration` is a stereo calibration, for a ROS bag that lacks its own."""
    if not path.exists():
        raise InputError(f"{path} does not exist: check the path")
    if path.suffix.lower() in (".bag", ".db3", ".mcap") or (path / "metadata.yaml").is_file():
        topics = _sqlite_topics(path) or list(ros.topics_of(path))
        if not any(topic.startswith("/device_0/") for topic in topics):
            return ros.open_bag(path, calibration)
        streams = {match[1] for topic in topics if (match := re.match(r"/device_0/sensor_\d+/(\w+)/image/", topic))}
        if streams and not {"Infrared_1", "Infrared_2"} <= streams:
            raise realsense.no_infrared(path, streams)
        return realsense.open_realsense(path)
    if path.is_dir():
        if root := find_root(path):
            return euroc.open_euroc(root)
        if layout := kitti.find_layout(path):
            return kitti.open_kitti(path, layout)
    raise InputError(
        f"{path} is not a recording: give a trajservo log, a RealSense .bag or .db3, a ROS bag, "
        "a EuRoC folder (mav0/cam0, mav0/cam1) or a KITTI folder (image_0, image_1, calib.txt)"
    )


def _sqlite_topics(path: Path) -> list[str]:
    """The SDK's .db3 files are not quite ROS 2 bags, so their topics are read directly."""
    if path.suffix.lower() == ".db3":
        with suppress(sqlite3.Error), closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as file:
            return [name for (name,) in file.execute("SELECT name FROM topics")]
    return []
