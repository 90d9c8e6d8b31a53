"""Which simulator a world's name asks for. The engine is optional, so it is imported only when it is used."""

from pathlib import Path

PAINTED_ROOM = "painted-room"


def is_building(world: str) -> bool:
    """A file, or the engine's own room, as against a world of the fast simulator."""
    return world == PAINTED_ROOM or bool(Path(world).suffix) or "/" in world
