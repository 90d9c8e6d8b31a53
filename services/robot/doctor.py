"""Checks of one robot on this computer. The robot does not move."""

import os
import resource
import statistics
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Literal, NamedTuple, NoReturn

from hal.bases.adapters import hidden_adapter
from hal.bases.models import MODELS
from hal.bases.serial_base import latency_warning
from hal.joints.dynamixel import USUAL_PORT, Dynamixels, answering_ids
from runtime.core.events import Event
from runtime.errors import DeviceError, InputError
from runtime.loop import Tick
from runtime.safety.supervisor import Supervisor
from services.config.files import SYSTEM_SOCKET, SYSTEM_STATE
from services.config.robot import RobotConfig
from services.config.setup import Setup
from services.config.tables import LogSettings
from services.robot.hardware import Hardware, base_opener, hardware_for
from services.robot.robot import Robot
from services.robot.ros2_checks import ros_findings

_FRAMES = 45
_PATIENCE = 4.5  # seconds; an Arduino restarts when its port opens
_FEW_LANDMARKS = 60

UNIT = Path("/etc/systemd/system/trajservo.service")


class Check(NamedTuple):
    name: str
    result: Literal["ok", "warn", "fail"]
    detail: str


def examine(config: RobotConfig, hardware: Hardware | None = None) -> Iterator[Check]:
    try:
        setup = config.setup()
        yield _calibration(config, setup)
    except InputError as error:
        setup = config.setup(is_calibrated=False)
        yield Check("calibration", "fail", str(error))
    yield from _permissions(config)
    yield from (topics := [Check(*finding) for finding in ros_findings(config, setup)])
    if any(check.result == "fail" for check in topics):
        return
    try:
        hardware = hardware or hardware_for(config, setup)
    except InputError as error:
        if config.is_simulated:
            raise
        head = config.head
        hardware = Hardware(
            _Failing(error),
            base_opener(config, setup),
            open_joints=(lambda: Dynamixels(head).start()) if head else None,
        )

    with closing(hardware), closing(Robot(hardware, setup, LogSettings(enabled=False))) as robot:
        robot.open()
        ticks, counts, deadline = [], [], hardware.clock() + _PATIENCE
        while hardware.clock() < deadline:
            ticks.append(tick := robot.tick())
            counts += [len(tick.step.tracks.ids)] if tick.step and tick.step.tracks else []
            is_camera_done = len(counts) >= _FRAMES or robot.camera.failure
            if is_camera_done and (tick.inputs.reading or robot.base.failure):
                break
        yield _base(config, setup, ticks)
        if setup.head:
            problem = Supervisor(setup.safety, setup.follower.limits, False).check_joints(ticks[-1].inputs)
            if robot.joints:
                robot.joints.close()
            yield _head(config, problem)
        if not counts:
            yield Check("camera", "fail", robot.camera.failure or ticks[-1].reason)
            return
        rig = robot.camera.rig
        yield from _camera(config, f"{rig.width}x{rig.height}, baseline {1000 * rig.baseline:.1f} mm", ticks, counts)


class _Failing:
    def __init__(self, error: InputError) -> None:
        self._error = error

    def __call__(self) -> NoReturn:
        raise DeviceError(str(self._error))


def _calibration(config: RobotConfig, setup: Setup) -> Check:
    if setup.calibration:
        return Check("calibration", "ok", str(config.mount.calibration))
    if config.is_simulated and not config.sim.mount:
        return Check("calibration", "ok", "the simulated camera is exactly where [mount] says")
    advice = "0.1 deg of yaw costs 3.5 cm in 20 m: run trajservo calibrate record"
    return Check("calibration", "warn", f"{config.mount.calibration} does not exist, so [mount] is used; {advice}")


def _permissions(config: RobotConfig) -> Iterator[Check]:
    if config.service.socket == SYSTEM_SOCKET and UNIT.exists():
        yield _rights_of_service(config)
        return
    folder = next(
        path for path in (config.log.folder.absolute(), *config.log.folder.absolute().parents) if path.exists()
    )
    problems = [] if os.access(folder, os.W_OK) or not config.log.enabled else [f"write logs under {folder}"]
    if config.service.realtime and os.geteuid() and resource.getrlimit(resource.RLIMIT_RTPRIO)[0] == 0:
        problems.append("use real-time priority")
    if problems:
        yield Check("permissions", "warn", f"this user may not {' or '.join(problems)}: use trajservo install-service")
    else:
        yield Check("permissions", "ok", "logs and scheduling are allowed as configured")


def _rights_of_service(config: RobotConfig) -> Check:
    """The unit gives them, whoever asks."""
    unit, problems = UNIT.read_text(errors="replace"), []
    if config.log.enabled and not (config.log.folder.is_relative_to(SYSTEM_STATE) or "ReadWritePaths=" in unit):
        problems.append(f"write logs under {config.log.folder}: remove log.folder, or add ReadWritePaths= to {UNIT}")
    if config.service.realtime and "LimitRTPRIO=" not in unit:
        problems.append("use real-time priority: run trajservo install-service again")
    if problems:
        return Check("permissions", "warn", f"the service may not {'; nor '.join(problems)}")
    return Check("permissions", "ok", "the service may write its logs, and have its priority")


def _head(config: RobotConfig, problem: Event | None) -> Check:
    if not (problem and config.head):
        return Check("head", "ok", "both servos answer")
    port = "" if config.is_simulated else config.head.port or USUAL_PORT
    found = answering_ids(port, config.head.baud) if port else []
    return Check("head", "fail", problem.message + f"; the ids that answer are {found}: see head.ids" * bool(found))


def _base(config: RobotConfig, setup: Setup, ticks: list[Tick]) -> Check:
    supervisor = Supervisor(setup.safety, setup.follower.limits, False)
    supervisor.filter(ticks[0].inputs, None, ticks[0].sent_at)
    reading, model = ticks[-1].inputs.reading, MODELS.get(config.base.driver)
    if problem := supervisor.check_base(ticks[-1].inputs):
        return Check("base", "fail", problem.message + ("" if config.is_simulated else hidden_adapter()))
    if supervisor.warnings:
        return Check("base", "warn", supervisor.warnings[0].message)
    if model and not config.is_simulated and (slow := latency_warning(config.base.port or model.port)):
        return Check("base", "warn", slow)
    volts = f", battery {reading.battery_volts:.1f} V" if reading and reading.battery_volts else ""
    advice = "; first tune it in Motion Studio, so that both encoders count up when driving forward"
    return Check("base", "ok", f"{config.base.driver} answers{volts}" + advice * (config.base.driver == "roboclaw"))


def _camera(config: RobotConfig, description: str, ticks: list[Tick], counts: list[int]) -> Iterator[Check]:
    times = [tick.inputs.frame.t for tick in ticks if tick.inputs.frame]
    rate, wanted = (len(times) - 1) / max(times[-1] - times[0], 1e-3), config.camera.rate_hz
    yield Check("camera", "ok", description)
    if rate < 0.8 * wanted:
        remedy = "use a USB 3 port and cable with no hub, and add light"
        yield Check("usb speed", "fail" if rate < 10 else "warn", f"{rate:.0f} of {wanted} frames a second: {remedy}")
    else:
        yield Check("usb speed", "ok", f"{rate:.0f} frames a second")

    tracks = [tick.step.tracks for tick in ticks if tick.step and tick.step.tracks][-1]
    if tracks.lost:
        yield Check("texture", "fail", tracks.reason)
    elif (count := statistics.median(counts)) < _FEW_LANDMARKS:
        yield Check("texture", "warn", f"only {count:.0f} landmarks: add light, or face a less bare view")
    else:
        yield Check("texture", "ok", f"{count:.0f} landmarks in view")

    costs = [1000 * tick.compute_time for tick in ticks[1:] if tick.inputs.frame] or [0.0]
    cost, detail = statistics.median(costs), f"{statistics.median(costs):.1f} ms, at worst {max(costs):.1f} ms"
    if cost > 500 / wanted:
        remedy = "lower control.tracker.landmarks or the image size, or raise the processor's clock"
        yield Check("loop time", "fail" if cost > 1000 / wanted else "warn", f"{detail}: {remedy}")
    else:
        yield Check("loop time", "ok", detail)
