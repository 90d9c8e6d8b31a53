"""Everything that decides a simulated run, besides its route."""

from pathlib import Path

from pydantic import Field, NonNegativeFloat

from hal.joints.settings import ChainSettings
from hal.sim.body import BodySettings
from hal.sim.camera import CameraSettings
from runtime.core.mount import Mount
from services.config.setup import Setup


class Scenario(Setup):
    """The camera is truly at `mount`. The loop believes that too, unless it has a `calibration`."""

    world: str = "office"
    seed: int = Field(default=0, ge=0)
    textures: Path | None = None
    mount: Mount = Mount()
    camera: CameraSettings = CameraSettings()
    body: BodySettings = BodySettings()
    obstacle_width: NonNegativeFloat = 0.0
    parcel: tuple[float, float] | None = None  # a box where the route is at the first time, until the second
    crossing: tuple[float, float] | None = None  # a person crosses where it is at the first time, at the second
    servos: ChainSettings = ChainSettings(driver="sim")  # of the head, if there is one
    shoves: tuple[tuple[float, float], ...] = ()  # (time, metres to the left)
    # Only in a world from a file:
    start: tuple[float, float, float] = (0.0, 0.0, 0.0)  # x, y and yaw in that world
    sills: tuple[float, ...] = ()  # metres along the route
    ramps: tuple[float, ...] = ()  # metres along the route, to the middle of each

    def setup(self) -> Setup:
        """Only what the loop may know."""
        return Setup(**{name: getattr(self, name) for name in Setup.model_fields})
