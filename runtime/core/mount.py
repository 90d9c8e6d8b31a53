"""Where the camera sits on the base, in the numbers that people measure."""

import math

from pydantic import Field

from runtime.core.arrays import Floats
from runtime.core.geometry import camera_mount
from runtime.core.settings import Settings


class Mount(Settings):
    """The left camera, in metres. Positive pitch looks down, positive yaw looks left."""

    x: float = Field(default=0.1, ge=-3, le=3)
    y: float = Field(default=0.025, ge=-3, le=3)
    z: float = Field(default=0.4, gt=0, le=3)
    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    yaw_deg: float = 0.0

    def matrix(self) -> Floats:
        return camera_mount(self.x, self.y, self.z, *map(math.radians, (self.roll_deg, self.pitch_deg, self.yaw_deg)))
