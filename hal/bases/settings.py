"""The [base] table of robot.toml."""

import math
from typing import Any

from pydantic import Field, model_validator

from hal.bases.models import MODELS, ROBOCLAW_ADDRESS
from hal.plugins import check_driver
from runtime.core.settings import Settings
from runtime.errors import InputError

_GEOMETRY = ("wheel_radius", "track_width", "counts_per_turn")


class BaseSettings(Settings):
    driver: str
    port: str = ""
    baud: int = Field(default=115200, ge=1200, le=4_000_000)
    wheel_radius: float = Field(default=0.035, gt=0.005, le=0.5)
    track_width: float = Field(default=0.23, gt=0.05, le=2)
    counts_per_turn: float = Field(default=2578.33, ge=10)
    address: int = Field(default=ROBOCLAW_ADDRESS, ge=0x80, le=0x87)
    swap_sides: bool = False
    invert_left: bool = False
    invert_right: bool = False
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _fill_from_model(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(values.get("driver"), str):
            return values
        driver = check_driver(values["driver"], ("sim", "ros2", *MODELS))
        if not (model := MODELS.get(driver)):
            return values | {"driver": driver}
        missing = [key for key in _GEOMETRY if key not in values]
        if model.is_home_built and missing and values.keys() <= cls.model_fields.keys():
            raise ValueError(f"needs {', '.join(missing)} for the driver {driver}: measure and add them")
        return {key: getattr(model, key) for key in ("baud", *_GEOMETRY)} | values | {"driver": driver}

    @property
    def metres_per_count(self) -> float:
        return math.tau * self.wheel_radius / self.counts_per_turn


def example_base(driver: str) -> BaseSettings:
    """A typical base of this kind, for the simulator."""
    if driver not in ("sim", *MODELS):
        raise InputError(f"there is no base {driver!r}: choose from sim, {', '.join(MODELS)}")
    return BaseSettings(driver=driver, **{key: getattr(MODELS[driver], key) for key in _GEOMETRY if driver in MODELS})
