"""robot.toml."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from calib.result import Calibration
from hal.bases.models import MODELS
from hal.bases.settings import BaseSettings
from hal.cameras.settings import CameraDeviceSettings
from hal.joints.settings import ChainSettings
from hal.ros2.settings import RosSettings
from hal.sim.body import BodySettings
from hal.sim.camera import CameraSettings
from runtime.control.settings import FollowerSettings
from runtime.core.mount import Mount
from runtime.core.settings import Settings
from runtime.core.text import read_text
from runtime.errors import InputError
from runtime.gaze.head import HeadSettings
from runtime.localisation.docking import Target
from runtime.safety.supervisor import SafetySettings
from services.config.arm import ArmSettings
from services.config.files import MAX_CONFIG_BYTES, SYSTEM_STATE, beside, is_system, read_toml, socket_path
from services.config.setup import Setup
from services.config.tables import LogSettings, RouteSettings, ServiceSettings
from services.storage.validation import check_version, validated


class ControlSettings(FollowerSettings):
    controller: Literal["uts-full", "ts", "uts", "mirage", "slam", "wheels", "vs+"] = "uts-full"


class MountSettings(Mount):
    calibration: Path = Path("mount.json")  # used in place of the numbers, once it exists


class HeadTable(HeadSettings, ChainSettings):
    ids: tuple[int, int] = (10, 11)  # pan, tilt


class SimSettings(Settings):
    world: str = "office"
    seed: int = Field(default=0, ge=0)
    textures: Path | None = None
    route: Path | None = None  # kept free of furniture, in place of the named routes
    start: tuple[float, float, float] = (0.0, 0.0, 0.0)  # x, y and yaw
    dock: tuple[float, float, float] | None = None  # where to stop before the target, if there is to be one
    speed: float = Field(default=1.0, gt=0)  # of the simulated clock, against the wall's
    mount: Mount | None = None  # the true one, where it is to differ from [mount]
    camera: CameraSettings = CameraSettings()
    body: BodySettings = BodySettings()


class RobotConfig(Settings):
    version: Literal[1] = 1
    camera: CameraDeviceSettings = CameraDeviceSettings()
    base: BaseSettings
    mount: MountSettings = MountSettings()
    control: ControlSettings = ControlSettings()
    safety: SafetySettings = SafetySettings()
    service: ServiceSettings = ServiceSettings()
    log: LogSettings = LogSettings()
    head: HeadTable | None = None
    arm: ArmSettings | None = None
    dock: Target = Target()
    routes: RouteSettings = RouteSettings()
    ros2: RosSettings = RosSettings()
    sim: SimSettings = SimSettings()

    @model_validator(mode="after")
    def _consistent(self) -> "RobotConfig":
        if self.is_simulated and (self.base.port or ":" in self.base.driver or self.base.driver == "ros2"):
            raise ValueError("a simulated camera must not steer a real base: remove base.port, or use a real camera")
        if self.base.driver == "sim" and not self.is_simulated:
            raise ValueError('the simulated base needs the simulated camera: set camera.driver = "sim"')
        for name, chain in (("head", self.head), ("arm", self.arm)):
            if chain and (bool(chain.port) if self.is_simulated else chain.driver == "sim"):
                raise ValueError(f"the {name} and the camera must both be real, or both simulated: check [{name}]")
        if self.ros2.use_sim_time and self.base.driver == "ros2" != self.camera.driver:
            raise ValueError('ros2.use_sim_time needs the simulator\'s camera too: set camera.driver = "ros2"')
        if self.camera.driver == "usb" and not self.camera.calibration:
            raise ValueError("camera.calibration is missing: make the file with trajservo calibrate stereo")
        return self

    @property
    def is_simulated(self) -> bool:
        return self.camera.driver == "sim"

    @property
    def uses_ros(self) -> bool:
        return "ros2" in (self.base.driver, self.camera.driver)

    @property
    def measured_mount(self) -> Mount:
        return Mount(**self.mount.model_dump(exclude={"calibration"}))

    def setup(self, is_calibrated: bool = True) -> Setup:
        safety, path = self.safety, self.mount.calibration
        if safety.min_battery_volts is None and self.base.driver in MODELS:
            safety = safety.model_copy(update={"min_battery_volts": MODELS[self.base.driver].min_battery_volts})
        return Setup(
            controller=self.control.controller,
            follower=FollowerSettings(**self.control.model_dump(exclude={"controller"})),
            safety=safety,
            base=self.base.model_copy(update={"options": {}}),  # a driver's options may hold secrets
            mount=self.measured_mount,
            head=self.head and HeadSettings(**self.head.model_dump(include=set(HeadSettings.model_fields))),
            calibration=load_calibration(path) if is_calibrated and path.exists() else None,
        )


def load_config(path: Path) -> RobotConfig:
    """Every path in the result is usable from the working folder."""
    content = read_toml(path)
    check_version(content.get("version", 1), 1, path)
    config = validated(RobotConfig, content, path)

    def placed(table: Settings, key: str, instead: Path | None = None) -> Any:
        value = getattr(table, key)
        return table.model_copy(update={key: instead or (value and beside(path, value))})

    def in_state(table: Settings, key: str = "folder") -> Any:
        is_default = is_system(path) and key not in table.model_fields_set
        return placed(table, key, SYSTEM_STATE / getattr(table, key) if is_default else None)

    world = config.sim.world
    sim = config.sim.model_copy(update={"world": str(beside(path, Path(world))) if Path(world).suffix else world})
    tables = {
        "camera": placed(config.camera, "calibration"),
        "mount": placed(config.mount, "calibration"),
        "arm": config.arm and placed(config.arm, "folder"),
        "ros2": placed(config.ros2, "setup"),
        "sim": placed(placed(sim, "textures"), "route"),
        "log": in_state(config.log),
        "routes": placed(in_state(config.routes), "model"),
        "service": placed(in_state(config.service, "learned"), "socket", socket_path(path, content)),
    }
    return config.model_copy(update=tables)


def load_calibration(path: Path) -> Calibration:
    try:
        content = json.loads(read_text(path, MAX_CONFIG_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a mount calibration ({error}): run trajservo calibrate mount") from error
    check_version(content.get("version") if isinstance(content, dict) else None, 1, path)
    return validated(Calibration, content, path)
