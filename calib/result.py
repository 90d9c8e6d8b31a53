"""The mount calibration, as it is stored and used."""

from typing import Literal

from pydantic import Field, PositiveFloat

from hal.bases.wheels import Wheels
from runtime.core.mount import Mount
from runtime.core.settings import Settings
from runtime.values import StereoRig


class Calibration(Settings):
    version: Literal[1] = 1
    rig: StereoRig  # of the camera that it was made with
    mount: Mount
    left_radius: PositiveFloat
    right_radius: PositiveFloat
    track_width: PositiveFloat
    time_offset: float = Field(ge=-0.5, le=0.5)  # added to the camera's timestamps, gives the wheels' time
    dead_time: float | None = Field(ge=0, le=2)  # None if the recording held no commands
    lag: float | None = Field(ge=0, le=2)  # the time constant of the wheels' answer, after the dead time
    intervals: dict[str, float] = Field(default_factory=dict)  # half-widths at 95 %, by the names above

    def wheels(self, nominal_radius: float) -> Wheels:
        return Wheels(self.track_width, (self.left_radius / nominal_radius, self.right_radius / nominal_radius))
