"""A D435-like stereo camera on the simulated body. Waiting for a frame is what moves time on."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat

from hal.sim.body import Body
from hal.sim.gyro import Gyro
from hal.sim.light import Lighting
from hal.sim.mast import Mast
from hal.sim.render import Renderer
from hal.sim.scene import Faces, Scene
from hal.sim.sensor import SensorSettings, StereoSensor, streak_between
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, camera_mount, rigid
from runtime.values import StereoFrame, StereoRig

D435 = StereoRig(width=640, height=480, fx=383.0, fy=383.0, cx=319.5, cy=239.5, baseline=0.05)
DEFAULT_MOUNT = camera_mount(x=0.1, y=0.025, z=0.4)

IDEAL: dict[str, Any] = {
    "offset_error": 0.0,
    "radial_error": 0.0,
    "mount_error": 0.0,
    "rocking_deg": 0.0,
    "floor_gloss": 0.0,
    "light_range": 1.0,
    "auto_exposure": False,
}
"""The settings of a perfectly calibrated camera on a stiff mast, in even light and over a matt floor."""


class CameraSettings(SensorSettings):
    rate_hz: float = Field(default=30.0, ge=1, le=120)
    baseline: float = Field(default=D435.baseline, ge=0.02, le=0.5)
    exposure_time: NonNegativeFloat = 0.008
    latency: float = Field(default=0.03, ge=0, le=1)
    drop_rate: float = Field(default=0.01, ge=0, lt=1)
    clock_error: float = Field(default=0.0, ge=-0.2, le=0.2)  # added to every timestamp
    mount_error: float = Field(default=1.0, ge=0, le=100)  # as a multiple of what `calibrate mount` leaves
    rocking_deg: float = Field(default=0.3, ge=0, le=3)  # deviation of the mast's pitch at 0.45 m/s
    floor_gloss: float = Field(default=0.25, ge=0, le=1)  # the share of the floor's light that is mirrored
    light_range: float = Field(default=4.0, ge=1, le=100)  # the brightest place over the dimmest
    gyro: bool = False
    blackouts: tuple[tuple[NonNegativeFloat, NonNegativeFloat], ...] = ()  # (start, duration)

    @property
    def rig(self) -> StereoRig:
        return replace(D435, baseline=self.baseline)


class SimCamera:
    def __init__(
        self,
        body: Body,
        scene: Scene,
        settings: CameraSettings,
        seed: int,
        rig: StereoRig = D435,
        T_base_camera: Floats = DEFAULT_MOUNT,
        movers: Callable[[float], Faces] | None = None,
    ) -> None:
        self.rig = rig
        self.settings = settings
        self.T_base_camera = T_base_camera
        self.mount_at: Callable[[float], Floats] = lambda _: self.T_base_camera
        self._body, self._scene, self._movers = body, scene, movers
        self._random = np.random.default_rng([seed, 3])
        self._renderer = Renderer(rig, scene.mipmaps, Lighting.drawn(settings.light_range, seed), settings.floor_gloss)
        self._new_sensor = partial(StereoSensor, rig, settings, seed)
        self._T_left_right = rigid(np.eye(3), [rig.baseline, 0, 0])
        self._mast, self._gyro = Mast(settings.rocking_deg, seed), Gyro(seed) if settings.gyro else None
        body.after_step.append(lambda: self._mast.step(body.now(), *body.velocity))
        self._next_index = 0

    @cached_property
    def sensor(self) -> StereoSensor:
        """Its 20 MB wait for the first image, since a service's memory peaks while it loads the kernels."""
        return self._new_sensor()

    def read(self, timeout: float) -> StereoFrame | None:
        settings, now = self.settings, self._body.now()
        self._next_index = max(self._next_index, int((now - settings.latency) * settings.rate_hz))
        while (t := self._next_index / settings.rate_hz) + settings.latency <= now + timeout:
            self._next_index += 1
            if self._random.random() >= settings.drop_rate:
                self._body.advance_to(t + settings.latency)
                pose = self._body.pose_at(t)
                frame = self.photograph(t, pose, self._body.pose_at(t - settings.exposure_time))
                return replace(frame, gyro=self._gyro.read(t, self.true_pose(t, pose))) if self._gyro else frame
        self._body.advance_to(now + timeout)
        return None

    def close(self) -> None:
        """There is nothing to release."""

    def change_scene(self, scene: Scene, light_seed: int) -> None:
        """The same camera, on another day."""
        lighting = Lighting.drawn(self.settings.light_range, light_seed)
        self._scene, self._renderer = scene, Renderer(self.rig, scene.mipmaps, lighting, self.settings.floor_gloss)

    def true_pose(self, t: float, pose: Pose2) -> Floats:
        """T_world_camera at a recent time, with the base at `pose`."""
        return np.asarray(pose.matrix() @ self._mast.tilt_at(t) @ self.mount_at(t))

    def photograph(self, t: float, pose: Pose2, pose_at_opening: Pose2 | None = None) -> StereoFrame:
        """The frame from any pose of the base, blurred by its motion since the shutter opened."""
        T_world_left = self.true_pose(t, pose)
        at_opening = self.true_pose(t - self.settings.exposure_time, pose_at_opening or pose)
        is_dark = any(start <= t < start + duration for start, duration in self.settings.blackouts)
        left, right = (self._draw(t, T) for T in (T_world_left, T_world_left @ self._T_left_right))
        images = self.sensor.expose(t, left, right, streak_between(self.rig, at_opening, T_world_left), 1.0 - is_dark)
        return StereoFrame(t + self.settings.clock_error, *images)

    def _draw(self, t: float, T_world_eye: Floats) -> Floats:
        faces = self._scene.faces
        if self._movers and len(moving := self._movers(t)):
            faces = np.concatenate([faces, moving])
        return self._renderer.render(faces, T_world_eye)
