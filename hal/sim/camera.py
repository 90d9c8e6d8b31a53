"""A D435-like stereo camera on the simulated body. Waiting for a frame is what moves time on."""

import math
from collections.abc import Callable

import numpy as np
from pydantic import Field, NonNegativeFloat
from scipy.spatial.transform import Rotation

from hal.sim.body import Body
from hal.sim.render import Renderer
from hal.sim.scene import Faces, Scene
from hal.sim.sensor import Sensor
from runtime.arrays import Floats
from runtime.geometry import Pose2, camera_mount, invert, rigid
from runtime.settings import Settings
from runtime.values import StereoFrame, StereoRig

D435 = StereoRig(width=640, height=480, fx=383.0, fy=383.0, cx=319.5, cy=239.5, baseline=0.05)
DEFAULT_MOUNT = camera_mount(x=0.1, y=0.025, z=0.4)

_RIGHT_GAIN = 0.96
_TYPICAL_DEPTH = 3.0


class CameraSettings(Settings):
    rate_hz: float = Field(default=30.0, ge=1, le=120)
    noise: float = Field(default=0.008, ge=0, le=1)  # deviation, as a share of full scale
    exposure_drift: float = Field(default=0.2, ge=0, lt=1)  # how far the brightness swings
    exposure_time: NonNegativeFloat = 0.008
    latency: float = Field(default=0.03, ge=0, le=1)
    drop_rate: float = Field(default=0.01, ge=0, lt=1)
    clock_error: float = Field(default=0.0, ge=-0.2, le=0.2)  # added to every timestamp
    disparity_error: float = Field(default=0.0, ge=-3, le=3)  # pixels, from a right camera that has turned
    blackouts: tuple[tuple[NonNegativeFloat, NonNegativeFloat], ...] = ()  # (start, duration)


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
        self._renderer = Renderer(rig, scene.mipmaps)
        self._sensor = Sensor(rig, settings.noise, self._random)
        self._T_left_right = rigid(
            Rotation.from_rotvec([0, settings.disparity_error / rig.fx, 0]).as_matrix(), [rig.baseline, 0, 0]
        )
        self._drift_phase = self._random.uniform(0, math.tau)
        self._next_index = 0

    def read(self, timeout: float) -> StereoFrame | None:
        settings, now = self.settings, self._body.now()
        self._next_index = max(self._next_index, int((now - settings.latency) * settings.rate_hz))
        while (t := self._next_index / settings.rate_hz) + settings.latency <= now + timeout:
            self._next_index += 1
            if self._random.random() >= settings.drop_rate:
                self._body.advance_to(t + settings.latency)
                return self.photograph(t, self._body.pose_at(t), self._body.pose_at(t - settings.exposure_time))
        self._body.advance_to(now + timeout)
        return None

    def close(self) -> None:
        """There is nothing to release."""

    def photograph(self, t: float, pose: Pose2, pose_at_opening: Pose2 | None = None) -> StereoFrame:
        """The frame from any pose of the base, blurred by its motion since the shutter opened."""
        T_world_left = pose.matrix() @ self.mount_at(t)
        T_then_now = (
            invert((pose_at_opening or pose).matrix() @ self.mount_at(t - self.settings.exposure_time)) @ T_world_left
        )
        x, y, z, _ = T_then_now @ [0, 0, _TYPICAL_DEPTH, 1]
        streak = (self.rig.fx * x / z, self.rig.fy * y / z)

        swing = 0.7 * math.sin(0.6 * t + self._drift_phase) + 0.3 * math.sin(2.3 * t)
        is_dark = any(start <= t < start + duration for start, duration in self.settings.blackouts)
        gain = 0.0 if is_dark else 1 + self.settings.exposure_drift * swing
        faces = self._scene.faces
        if self._movers and len(moving := self._movers(t)):
            faces = np.concatenate([faces, moving])
        left = self._sensor.expose(self._renderer.render(faces, T_world_left), gain, streak)
        ideal_right = self._renderer.render(faces, T_world_left @ self._T_left_right)
        return StereoFrame(
            t + self.settings.clock_error, left, self._sensor.expose(ideal_right, _RIGHT_GAIN * gain, streak)
        )
