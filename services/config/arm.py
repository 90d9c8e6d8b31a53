"""The [arm] table of robot.toml."""

from pathlib import Path

from pydantic import Field, model_validator

from hal.joints.settings import ChainSettings


class ArmSettings(ChainSettings):
    lower: tuple[float, ...]  # radians from each servo's centre
    upper: tuple[float, ...]
    max_speed: float = Field(default=0.5, gt=0, le=1.5)
    folder: Path = Path("arm")

    @model_validator(mode="after")
    def _sound_limits(self) -> "ArmSettings":
        if not len(self.ids) == len(self.lower) == len(self.upper):
            raise ValueError("needs one lower and one upper limit for each id")
        if not all(-3.15 <= low < high <= 3.15 for low, high in zip(self.lower, self.upper, strict=True)):
            raise ValueError("needs limits in radians, from -3.14 to 3.14, each lower one below its upper one")
        return self
