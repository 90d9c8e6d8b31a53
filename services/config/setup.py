"""All that decides how the loop answers its inputs. A log stores it, so that replay builds the same loop."""

from pydantic import field_validator

from calib.result import Calibration
from hal.bases.settings import BaseSettings
from hal.bases.wheels import Wheels
from runtime.control.controllers import CONTROLLERS
from runtime.control.settings import FollowerSettings
from runtime.core.arrays import Floats
from runtime.core.geometry import checked_rigid
from runtime.core.mount import Mount
from runtime.core.settings import Settings
from runtime.devices import Base, Camera, Clock, Joints
from runtime.gaze.head import Head, HeadSettings
from runtime.loop import Loop
from runtime.odometry.visual_odometry import PoseSource
from runtime.parts import Blueprint
from runtime.safety.supervisor import SafetySettings, Supervisor

_LONGEST_DELAY = 0.55


class Setup(Settings):
    controller: str = "uts-full"
    follower: FollowerSettings = FollowerSettings()
    safety: SafetySettings = SafetySettings()
    base: BaseSettings = BaseSettings(driver="sim")
    mount: Mount | None = Mount()  # as measured by hand; None while it is being calibrated
    calibration: Calibration | None = None  # overrides the mount
    head: HeadSettings | None = None

    @field_validator("controller")
    @classmethod
    def _known(cls, name: str) -> str:
        if name.lower() not in CONTROLLERS:
            raise ValueError(f"{name!r} does not exist: choose from {', '.join(CONTROLLERS)}")
        return name.lower()

    @property
    def wheels(self) -> Wheels:
        return self.calibration.wheels(self.base.wheel_radius) if self.calibration else Wheels(self.base.track_width)

    @property
    def time_offset(self) -> float:
        return self.calibration.time_offset if self.calibration else 0.0

    @property
    def T_base_camera(self) -> Floats:
        return (self.calibration.mount if self.calibration else self.mount or Mount()).matrix()

    def make_loop(
        self,
        camera: Camera,
        base: Base,
        clock: Clock,
        true_pose: PoseSource | None = None,
        joints: Joints | None = None,
    ) -> Loop:
        mount = self.mount
        settings = self.follower
        if known := self.calibration:
            delay = settings.base_delay if known.dead_time is None else known.dead_time + (known.lag or 0)
            mount = known.mount
            settings = settings.model_copy(update={"base_delay": min(delay, _LONGEST_DELAY)})
        matrix = checked_rigid(self.T_base_camera, "the mount")
        head = Head(joints, self.head, matrix, settings.tracker.landmarks) if joints and self.head else None
        blueprint = Blueprint(matrix, self.controller, settings, bool(head and self.head and self.head.gaze), true_pose)
        return Loop(camera, base, blueprint, Supervisor(self.safety, settings.limits, mount is not None), clock, head)
