"""A chain of Dynamixel servos, as robot.toml gives it."""

from typing import Literal

from pydantic import Field, model_validator

from runtime.core.settings import Settings


class ChainSettings(Settings):
    """The defaults are an Interbotix LoCoBot's head. With no port on a simulated robot, the servos are emulated."""

    driver: Literal["dynamixel", "sim"] = "dynamixel"
    port: str = ""
    baud: int = Field(default=1_000_000, ge=9600, le=4_500_000)
    ids: tuple[int, ...] = Field(default=(10, 11), min_length=1, max_length=8)
    inverted: tuple[int, ...] = ()  # ids of the joints that turn the other way
    max_speed: float = Field(default=1.5, gt=0, le=3)

    @model_validator(mode="after")
    def _sound_ids(self) -> "ChainSettings":
        if len(set(self.ids)) < len(self.ids) or not set(self.inverted) <= set(self.ids) <= set(range(253)):
            raise ValueError("needs distinct ids from 0 to 252, with every inverted one among them")
        return self
