"""The devices that robot.toml names. Making this opens none of them."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from hal.bases.expiring import ExpiringBase
from hal.bases.models import MODELS
from hal.bases.serial_base import SerialBase, latency_warning
from hal.cameras.realsense_finder import RealSenseFinder
from hal.cameras.usb import UsbStereo, open_capture
from hal.joints.dynamixel import USUAL_PORT, Dynamixels
from hal.plugins import load_factory
from hal.ros2.drivers import ros_base, ros_camera
from hal.sim.robot import SimRobot
from hal.sim.target import with_target
from hal.sim.worlds import build_world
from hal.stereo.files import load_stereo
from hal.world_names import is_building
from runtime.core.geometry import Pose2
from runtime.devices import Base, Camera, Clock, Joints
from runtime.errors import InputError
from services.config.robot import RobotConfig
from services.config.setup import Setup
from services.robot.lockstep import ServiceClock
from services.robot.sim_paths import free_paths

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Hardware:
    open_camera: Callable[[], Camera]
    open_base: Callable[[], Base]
    clock: Clock = time.monotonic
    wait: Callable[[float], None] = time.sleep
    sim: SimRobot | None = None
    open_joints: Callable[[], Joints] | None = None
    is_lock_step: Callable[[], bool] = lambda: False  # known only once the camera has opened
    base_keeps_time: bool = False  # so that it must be opened again on another clock

    def close(self) -> None:
        if self.sim:
            self.sim.close()


def hardware_for(config: RobotConfig, setup: Setup, is_paced: bool = True) -> Hardware:
    """Unless it `is_paced`, a simulated robot runs as fast as it can."""
    if config.is_simulated:
        robot = _engine_robot(config) if is_building(config.sim.world) else _sim_robot(config)
        if config.head:
            robot.add_head(config.head, config.head)
        robot.body.after_step += [_Pacer(robot.body.now, config.sim.speed)] if is_paced else []
        return sim_hardware(robot, setup)
    head, model, clock = config.head, MODELS.get(config.base.driver), ServiceClock()
    ports = ([config.base.port or model.port] if model else []) + ([head.port or USUAL_PORT] if head else [])
    return Hardware(
        partial(clock.open_camera, camera_opener(config), ports),
        base_opener(config, setup, clock),
        clock,
        clock.wait,
        open_joints=(lambda: Dynamixels(head, clock).start()) if head else None,
        is_lock_step=clock.is_lock_step,
        base_keeps_time=model is not None,
    )


def sim_hardware(robot: SimRobot, setup: Setup) -> Hardware:
    open_base = partial(robot.open_base, setup.wheels, setup.safety.command_timeout)
    return Hardware(
        lambda: robot.camera, open_base, robot.body.now, robot.wait, robot, robot.head.open if robot.head else None
    )


def camera_opener(config: RobotConfig) -> Callable[[], Camera]:
    settings = config.camera
    if settings.driver == "realsense":
        return RealSenseFinder(settings)
    if settings.driver == "ros2":
        return ros_camera(config.ros2, settings).open
    if settings.driver == "usb" and settings.calibration:
        raw = load_stereo(settings.calibration, settings.chosen_size)
        return lambda: UsbStereo(open_capture(settings, raw), raw, settings.latency_ms / 1000)
    return partial(load_factory(settings.driver), **settings.options)


def base_opener(config: RobotConfig, setup: Setup, clock: ServiceClock | None = None) -> Callable[[], Base]:
    settings, timeout, clock = config.base, setup.safety.command_timeout, clock or ServiceClock()
    if settings.driver == "ros2":
        return ros_base(config.ros2, setup.wheels, settings.track_width, timeout).open
    if settings.driver not in MODELS:
        factory = load_factory(settings.driver)
        return lambda: ExpiringBase(factory(**settings.options), timeout, clock.is_lock_step)

    def open_serial() -> Base:
        base = SerialBase(settings, setup.wheels, clock, timeout).start()
        if warning := latency_warning(settings.port or MODELS[settings.driver].port):
            log.warning("%s", warning)
        return base

    return open_serial


def _sim_robot(config: RobotConfig) -> SimRobot:
    sim = config.sim
    scene = build_world(sim.world, free_paths(sim.route), sim.seed, sim.textures)
    scene = with_target(scene, config.dock, Pose2(*sim.dock)) if sim.dock else scene
    robot = SimRobot(scene, sim.seed, (sim.mount or config.mount).matrix(), sim.camera, sim.body, config.base)
    robot.body.put(Pose2(*sim.start))
    return robot


def _engine_robot(config: RobotConfig) -> SimRobot:
    from hal.engine.files import load_building, place
    from hal.engine.robot import EngineRobot

    sim = config.sim
    if sim.dock or sim.textures:
        raise InputError("sim.dock and sim.textures are for the built-in worlds: remove them, or change sim.world")
    building, mount = place(load_building(sim.world), Pose2(*sim.start)), (sim.mount or config.mount).matrix()
    for warning in building.warnings:
        log.warning("%s", warning)
    return EngineRobot(building, sim.seed, mount, sim.camera, sim.body, config.base, config.control.robot_radius)


class _Pacer:
    """Holds the simulated clock back to the wall's. On a slow computer it falls behind, and does not rush."""

    _SLACK = 0.05

    def __init__(self, clock: Clock, speed: float) -> None:
        self._clock, self._speed, self._origin = clock, speed, time.monotonic()

    def __call__(self) -> None:
        ahead = self._origin + self._clock() / self._speed - time.monotonic()
        if ahead > 0:
            time.sleep(ahead)
        self._origin += max(-ahead - self._SLACK, 0)
