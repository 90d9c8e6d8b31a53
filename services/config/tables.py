"""The tables of robot.toml that belong to the service's own parts."""

from pathlib import Path

from pydantic import Field

from runtime.core.settings import Settings


class LogSettings(Settings):
    enabled: bool = True
    folder: Path = Path("logs")
    images: bool = False
    max_megabytes: float = Field(default=4000, ge=4)  # the oldest logs are deleted to stay under it


class RouteSettings(Settings):
    folder: Path = Path("routes")
    model: Path | None = None  # accepted for older configurations, and not used


class ServiceSettings(Settings):
    socket: Path = Path("robot.sock")
    learned: Path = Path("learned.json")  # the stereo calibration's error, which the service keeps up to date
    realtime: bool = True
    priority: int = Field(default=50, ge=1, le=80)
    cpu: int | None = Field(default=None, ge=0)  # the last one, if not given
