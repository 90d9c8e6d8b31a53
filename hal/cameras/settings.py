"""The [camera] table of robot.toml."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from hal.plugins import check_driver
from runtime.core.settings import Settings


class CameraDeviceSettings(Settings):
    driver: str = "realsense"
    serial: str = ""
    width: int = Field(default=640, ge=96, le=4096)  # of one image
    height: int = Field(default=480, ge=96, le=4096)
    rate_hz: int = Field(default=30, ge=15, le=120)
    max_exposure_ms: float = Field(default=8.0, gt=0, le=100)
    projector: Literal["off", "alternate"] = "off"
    gyro: bool = True  # where the camera has one
    latency_ms: float = Field(default=30.0, ge=0, le=300)  # from exposure to the quickest arrival
    device: str = "/dev/video0"
    calibration: Path | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def chosen_size(self) -> tuple[int, int] | None:
        """None leaves it to the calibration."""
        return (self.width, self.height) if {"width", "height"} & self.model_fields_set else None

    @model_validator(mode="before")
    @classmethod
    def _check_driver(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(values.get("driver"), str):
            return values
        texts = {key: str(values[key]) for key in ("serial", "device") if isinstance(values.get(key), int)}
        return values | texts | {"driver": check_driver(values["driver"], ("realsense", "usb", "ros2", "sim"))}
