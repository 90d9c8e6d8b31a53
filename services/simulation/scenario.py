"""Everything that decides a simulated run, besides its route."""

from pathlib import Path

from pydantic import Field, NonNegativeFloat

from hal.sim.body import BodySettings
from hal.sim.camera import CameraSettings
from runtime.control.follower import FollowerSettings
from runtime.limits import Settings
from runtime.mount import Mount


class Scenario(Settings):
    controller: str = "uts-full"
    world: str = "office"
    seed: int = Field(default=0, ge=0)
    textures: Path | None = None
    mount: Mount = Mount()
    camera: CameraSettings = CameraSettings()
    body: BodySettings = BodySettings()
    follower: FollowerSettings = FollowerSettings()
    obstacle_width: NonNegativeFloat = 0.0
    shoves: tuple[tuple[float, float], ...] = ()  # (time, metres to the left)
