"""ROS 1 and ROS 2 bags with two image topics."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from hal.recordings.recording import Recording
from hal.stereo.files import camera_info_pair, checked_stereo, load_stereo
from hal.stereo.rectify import Rectifier, is_rectified
from hal.stereo.ros_images import bit_depth, grey
from hal.stereo.ros_messages import IMAGE_KINDS, SAME_EXPOSURE, info_content, info_topic, is_rectified_topic
from runtime.core.arrays import Floats
from runtime.errors import InputError
from runtime.values import StereoFrame, StereoRig

_SIDES = (("left", "right"), ("infra1", "infra2"), ("cam0", "cam1"))
_DEPTH_FRAMES = 60  # enough for the exposure to settle


@contextmanager
def reading(path: Path) -> Iterator[AnyReader]:
    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as reader:
            yield reader
    except InputError:
        raise
    except Exception as error:  # each kind of storage has errors of its own
        raise InputError(f"{path} is not a readable bag ({error}): reindex it, or copy it again") from error


def topics_of(path: Path) -> dict[str, str]:
    """Their message types."""
    with reading(path) as reader:
        return {connection.topic: connection.msgtype for connection in reader.connections}


def open_bag(path: Path, calibration: Path | None) -> Recording:
    topics = topics_of(path)
    pair = _image_pair(topics, path, prefers_raw=bool(calibration))
    with reading(path) as reader:
        bits = bit_depth(message for *_, message in islice(messages(reader, *pair), 2 * _DEPTH_FRAMES))
        height, width = grey(_first(reader, pair[0], path), bits).shape
        if calibration:
            raw = load_stereo(calibration, (width, height))
            if is_rectified_topic(pair[0]) and not is_rectified(raw):
                raise InputError(
                    f"{path} has only rectified images ({pair[0]}), and {calibration} would rectify them again: "
                    "record the raw topics, or leave out --calibration"
                )
            rectifier: Rectifier | None = Rectifier(raw)
        else:
            infos = [_camera_info(reader, topics, topic, path) for topic in pair]
            raw = checked_stereo(camera_info_pair(infos[0], infos[1], path), path, (width, height))
            rectifier = None if is_rectified_topic(pair[0]) else Rectifier(raw)
        if rectifier:
            rig = rectifier.rig
        else:
            fx, _, cx, _, _, fy, cy, *_ = infos[0]["projection_matrix"].tolist()
            rig = StereoRig(width, height, fx, fy, cx, cy, float(np.linalg.norm(raw.T_right_left[:3, 3])))
        odometry = _rows(reader, topics, "nav_msgs/msg/Odometry", "wheel|^/odom$")
        commands = _rows(reader, topics, "geometry_msgs/msg/Twist", "cmd_vel")
        count = sum(connection.msgcount for connection in reader.connections if connection.topic == pair[0])
    notes = [f"using {pair[0]} and {pair[1]}"]
    return Recording(rig, count, partial(_frames, path, pair, bits, rectifier), None, tuple(notes), odometry, commands)


def _image_pair(topics: dict[str, str], path: Path, prefers_raw: bool) -> tuple[str, str]:
    images = [topic for topic, kind in topics.items() if kind in IMAGE_KINDS]
    pairs = [(t, t.replace(a, b)) for t in images for a, b in _SIDES if a in t and t.replace(a, b) in images]
    if not pairs:
        raise InputError(
            f"{path} holds no stereo pair (its images: {', '.join(images) or 'none'}): "
            "record two topics that differ in left and right, infra1 and infra2, or cam0 and cam1"
        )
    return min(pairs, key=lambda pair: (is_rectified_topic(pair[0]) == prefers_raw, pair))


def messages(reader: AnyReader, *topics: str) -> Iterator[tuple[str, float, Any]]:
    """With the header's time, or else the time of recording."""
    for connection, recorded_ns, data in reader.messages([c for c in reader.connections if c.topic in topics]):
        message: Any = reader.deserialize(data, connection.msgtype)
        stamp = message.header.stamp if hasattr(message, "header") else None
        yield connection.topic, stamp.sec + stamp.nanosec / 1e9 if stamp else recorded_ns / 1e9, message


def _first(reader: AnyReader, topic: str, path: Path) -> Any:
    for _, _, message in messages(reader, topic):
        return message
    raise InputError(f"{path}: {topic} is empty: record it again")


def _camera_info(reader: AnyReader, topics: dict[str, str], image_topic: str, path: Path) -> dict[str, Any]:
    topic = info_topic(image_topic)
    if topic not in topics:
        raise InputError(f"{path} lacks {topic}: record it too, or give --calibration")
    return info_content(_first(reader, topic, path))


def _rows(reader: AnyReader, topics: dict[str, str], kind: str, preferred: str) -> Floats | None:
    """Odometry or commands, in order of time."""
    candidates = [topic for topic, found in topics.items() if found in (kind, f"{kind}Stamped")]
    if not candidates:
        return None
    rows = []
    for _, t, message in messages(reader, min(candidates, key=lambda topic: (not re.search(preferred, topic), topic))):
        if hasattr(message, "pose"):
            at, q = message.pose.pose.position, message.pose.pose.orientation
            rows.append([t, at.x, at.y, math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y**2 + q.z**2))])
        else:
            twist = getattr(message, "twist", message)
            rows.append([t, twist.linear.x, twist.angular.z])
    return np.array(sorted(rows)) if rows else None


def _frames(path: Path, pair: tuple[str, str], bits: int, rectifier: Rectifier | None) -> Iterator[StereoFrame]:
    waiting: dict[str, list[tuple[float, Any]]] = {topic: [] for topic in pair}
    with reading(path) as reader:
        for topic, t, message in messages(reader, *pair):
            other = pair[1 - pair.index(topic)]
            partner = next((item for when, item in waiting[other] if abs(when - t) < SAME_EXPOSURE), None)
            if partner is None:
                waiting[topic] = [*waiting[topic][-15:], (t, message)]
                continue
            left, right = (
                grey(side, bits) for side in ((message, partner) if topic == pair[0] else (partner, message))
            )
            yield StereoFrame(t, *(rectifier(left, right) if rectifier else (left, right)))
