"""The simulated robot in a building. Its lenses, sensors, mast and bases are those of the fast simulator."""

import numpy as np

from hal.bases.settings import BaseSettings
from hal.engine.body import EngineBody
from hal.engine.building import Building
from hal.engine.render import Renderer
from hal.sim.body import BodySettings
from hal.sim.camera import CameraSettings, SimCamera
from hal.sim.light import Lighting
from hal.sim.mast import true_mount
from hal.sim.robot import SimRobot
from hal.sim.scene import FACE, Material, Scene
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2

_NO_SCENE = Scene(np.zeros(0, FACE), np.zeros((1, 1), np.uint32), Material(0, 1.0))


class EngineCamera(SimCamera):
    def __init__(
        self, body: EngineBody, renderer: Renderer, settings: CameraSettings, seed: int, mount: Floats
    ) -> None:
        super().__init__(body, _NO_SCENE, settings, seed, settings.rig, mount)
        self._engine_body, self._building_renderer = body, renderer

    def true_pose(self, t: float, pose: Pose2) -> Floats:
        T_world_base = self._engine_body.matrix_at(t)
        height_and_tilt = Pose2.from_matrix(T_world_base).inverse().matrix() @ T_world_base
        return np.asarray(pose.matrix() @ height_and_tilt @ super().true_pose(t, Pose2()))

    def _draw(self, t: float, T_world_eye: Floats) -> Floats:
        return self._building_renderer.render(T_world_eye)


class EngineRobot(SimRobot):
    """It starts at the building's origin."""

    body: EngineBody

    def __init__(
        self,
        building: Building,
        seed: int,
        T_base_camera: Floats,
        camera: CameraSettings,
        body: BodySettings,
        base: BaseSettings,
        radius: float,
        light_seed: int | None = None,
    ) -> None:
        lighting = Lighting.drawn(camera.light_range, seed if light_seed is None else light_seed)
        mount = true_mount(T_base_camera, camera.mount_error, seed)
        self._renderer = Renderer(building, camera.rig, lighting, camera.floor_gloss)
        self.body = EngineBody(body.model_copy(update={"track_width": base.track_width}), seed, building, radius)
        self.camera = EngineCamera(self.body, self._renderer, camera, seed, mount)
        self._fit(base)

    def close(self) -> None:
        super().close()
        self._renderer.close()
