"""A whole simulated robot: body, camera, and a base that is direct or behind emulated firmware."""

from collections.abc import Callable

from hal.bases.models import MODELS
from hal.bases.serial_base import SerialBase
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Wheels
from hal.joints.settings import ChainSettings
from hal.sim.base import SimBase
from hal.sim.body import Body, BodySettings
from hal.sim.camera import CameraSettings, SimCamera
from hal.sim.chain import SimChain
from hal.sim.firmware.emulator import Emulator
from hal.sim.mast import true_mount
from hal.sim.scene import Faces, Scene
from runtime.core.arrays import Floats
from runtime.devices import Base
from runtime.gaze.head import HeadSettings


class SimRobot:
    def __init__(
        self,
        scene: Scene,
        seed: int,
        T_base_camera: Floats,
        camera: CameraSettings,
        body: BodySettings,
        base: BaseSettings,
        movers: Callable[[float], Faces] | None = None,
    ) -> None:
        self.body = Body(body.model_copy(update={"track_width": base.track_width}), seed)
        mount = true_mount(T_base_camera, camera.mount_error, seed)
        self.camera = SimCamera(self.body, scene, camera, seed, camera.rig, mount, movers)
        self._fit(base)

    def _fit(self, base: BaseSettings) -> None:
        self.emulator = Emulator(self.body, base) if base.driver in MODELS else None
        self.driver: SerialBase | None = None
        self.head: SimChain | None = None
        self._base = base
        self.body.after_step.append(self._carry_bytes)

    def add_head(self, geometry: HeadSettings, servos: ChainSettings) -> None:
        self.head = head = SimChain(servos, (0.0, 0.0), self.body.now)
        self.body.after_step.append(head.step)
        self.camera.mount_at = lambda t: geometry.camera_at(self.camera.T_base_camera, *head.joints.angles_at(t))

    def open_base(self, wheels: Wheels, command_timeout: float) -> Base:
        if self.emulator is None:
            return SimBase(self.body, wheels)
        settings = self._base.model_copy(update={"port": str(self.emulator.port)})
        self.driver = SerialBase(settings, wheels, self.body.now, command_timeout)
        return self.driver

    def wait(self, seconds: float) -> None:
        self.body.advance_to(self.body.now() + seconds)

    def close(self) -> None:
        if self.driver:
            self.driver.close()
        for part in (self.emulator, self.head):
            if part:
                part.close()

    def _carry_bytes(self) -> None:
        """In step with the body, in place of the driver's thread, so that runs repeat exactly."""
        if self.emulator:
            self.emulator.step()
        if self.driver:
            self.driver.pump()
