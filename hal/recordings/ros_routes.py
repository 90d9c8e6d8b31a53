"""A path or odometry topic of a ROS bag, as the text of a route file."""

import math
from pathlib import Path
from typing import Any

from hal.recordings.ros import messages, reading
from runtime.errors import InputError

_PATHS = ("nav_msgs/msg/Path",)
_ODOMETRY = ("nav_msgs/msg/Odometry",)
_OTHER_POSES = tuple(f"geometry_msgs/msg/Pose{kind}" for kind in ("Stamped", "WithCovarianceStamped", "Array"))
_USUAL = ("/plan", "/path", "/odom")
_LEAST_PERIOD = 0.04  # s between the poses that are kept
_MOST_ROWS = 25_000  # which fit in one line of the control socket


def bag_route(path: Path, topic: str | None) -> tuple[str, str]:
    """The text, and the topic that it came from. Of a topic's many paths, the longest is taken."""
    with reading(path) as reader:
        kinds = {c.topic: c.msgtype for c in reader.connections if c.msgtype in _PATHS + _ODOMETRY + _OTHER_POSES}
        topic = _choose(kinds, topic and "/" + topic.lstrip("/"), path)
        rows: list[str] = []
        header, start, last = "x,y,z,qx,qy,qz,qw", math.nan, -math.inf
        for _, t, message in messages(reader, topic):
            if hasattr(message, "poses"):
                rows = [_row(pose) for pose in message.poses] if len(message.poses) > len(rows) else rows
                continue
            header, start = "stamp,x,y,z,qx,qy,qz,qw", start if rows else t
            # The newest pose is always kept, so that the route ends where the drive did.
            if len(rows) > 1 and 0 <= t - last < _LEAST_PERIOD:
                rows.pop()
            else:
                last = t
            rows.append(f"{t - start:.4f},{_row(message)}")
    if not rows:
        raise InputError(f"{path}: {topic} holds no pose: record it again, or give another --topic")
    return "\n".join([header, *rows[: -1 : len(rows) // _MOST_ROWS + 1], rows[-1]]), topic


def _choose(kinds: dict[str, str], topic: str | None, path: Path) -> str:
    names = {"/" + name.lstrip("/"): name for name in kinds}
    if not kinds:
        raise InputError(f"{path} holds no route: record a nav_msgs/Path or nav_msgs/Odometry topic")
    if not topic:
        groups = (
            [name for name in names if kinds[names[name]] in group] for group in (_PATHS, _ODOMETRY, _OTHER_POSES)
        )
        best = next(filter(None, groups))
        topic = best[0] if len(best) == 1 else next((name for name in _USUAL if name in best), None)
    if topic not in names:
        raise InputError(f"{path} has routes on {', '.join(sorted(names))}: choose one with --topic")
    return names[topic]


def _row(pose: Any) -> str:
    while hasattr(pose, "pose"):
        pose = pose.pose
    at, q = pose.position, pose.orientation
    return f"{at.x:.5f},{at.y:.5f},{at.z:.2f},{q.x:.3f},{q.y:.3f},{q.z:.6f},{q.w:.6f}"
