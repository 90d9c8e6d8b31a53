"""The text of a route, from a file or a ROS bag. Only a bag needs more than the standard library."""

from pathlib import Path

from runtime.core.text import read_text
from runtime.errors import InputError


def is_bag(path: Path) -> bool:
    return path.suffix.lower() in (".bag", ".db3", ".mcap") or (path / "metadata.yaml").is_file()


def route_text(path: Path, max_bytes: int, topic: str | None = None) -> tuple[str, str]:
    """Also gives the name by which messages call it."""
    if is_bag(path) and path.exists():
        from hal.recordings.ros_routes import bag_route

        text, topic = bag_route(path, topic)
        return text, f"{path} {topic}"
    text = read_text(path, max_bytes)
    if topic:
        raise InputError(f"{path} is not a ROS bag: leave out --topic")
    return text, str(path)
