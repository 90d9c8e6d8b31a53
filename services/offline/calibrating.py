"""Driving the calibration pattern, and storing and drawing the result."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from matplotlib.figure import Figure

from calib.drive import calibration_pattern
from calib.motion import MotionFit
from calib.result import Calibration
from runtime.errors import Refused
from runtime.loop import Tick
from runtime.mission.request import Request
from services.config.setup import Setup
from services.config.tables import LogSettings, ServiceSettings
from services.robot.hardware import Hardware
from services.robot.realtime import Realtime
from services.robot.robot import Robot
from services.storage.files import atomic_path, write_text

_START_TIME = 6.0
_HEAD_TICKS = 60  # for a head to turn to zero
_BLIND_TIME = 0.4


def uncalibrated(setup: Setup) -> Setup:
    """The pattern is driven by the wheels, and the supervisor is told nothing about the mount."""
    head = setup.head and setup.head.model_copy(update={"gaze": False})
    return setup.model_copy(update={"controller": "wheels", "mount": None, "calibration": None, "head": head})


def record_pattern(
    hardware: Hardware, setup: Setup, path: Path, has_images: bool, progress: Callable[[float], None]
) -> None:
    """A drive that is cut short raises `Refused`, and leaves `path` as it was."""
    pattern, realtime = calibration_pattern(setup.follower.limits), Realtime(ServiceSettings(realtime=False))
    with (
        atomic_path(path) as temporary,
        closing(Robot(hardware, setup, LogSettings(images=has_images), temporary)) as robot,
    ):
        robot.open()
        robot.tick()
        deadline = hardware.clock() + _START_TIME
        while (tick := robot.tick()).state != "idle" and hardware.clock() < deadline:
            pass
        for _ in range(_HEAD_TICKS if setup.head else 0):
            robot.tick()
        realtime.claim()
        with robot.catching_signals():
            try:
                robot.tick()
                robot.loop.apply(Request("follow", pattern))
                seen_at = hardware.clock()
                while (tick := robot.tick()).is_driving and not robot.is_asked_to_quit:
                    seen_at = tick.inputs.now if _sees(tick) else seen_at
                    if tick.inputs.now - seen_at > _BLIND_TIME:
                        raise Refused("the camera lost its sight: add light, and put things with texture all around")
                    progress(tick.step.route_time / pattern.duration if tick.step else 0)
            finally:
                robot.brake()
                realtime.release()
        if tick.state != "arrived" or robot.recorder.problem:
            raise Refused(f"the drive did not finish: {tick.reason or robot.recorder.problem or 'it was interrupted'}")


def _sees(tick: Tick) -> bool:
    return bool(tick.step and tick.step.tracks and not tick.step.tracks.lost)


def save_keeping_previous(path: Path, text: str) -> Path | None:
    """Gives where the file that was there is now."""
    previous = path.with_suffix(f".previous{path.suffix}") if path.is_file() else None
    if previous and path.read_bytes() != text.encode():
        with atomic_path(previous) as temporary:
            temporary.write_bytes(path.read_bytes())
    write_text(path, text)
    return previous if previous and previous.exists() else None


def calibration_text(calibration: Calibration) -> str:
    return calibration.model_dump_json(indent=2) + "\n"


def plot_residuals(fit: MotionFit, path: Path) -> None:
    figure = Figure(figsize=(10, 5.5), dpi=110, layout="constrained")
    figure.suptitle("Camera minus wheels over each 0.6 s. Forward and yaw show slip; the rest show the tracker's noise")
    labels = ["forward (mm)", "sideways (mm)", "up (mm)", "roll (mrad)", "pitch (mrad)", "yaw (mrad)"]
    for panel, label, residuals in zip(figure.subplots(2, 3, sharex=True).flat, labels, fit.residuals.T, strict=True):
        panel.axhline(0, color="0.6", linewidth=0.8)
        panel.plot(fit.t - fit.t[0], 1000 * residuals, ".", color="#14508c", markersize=4)
        panel.set_title(label, fontsize="medium")
    figure.supxlabel("time (s)", fontsize="medium")
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
