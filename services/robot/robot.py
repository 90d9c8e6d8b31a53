"""The loop with its devices and its recorder, from opening them to leaving the wheels at rest."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from runtime.loop import Tick
from runtime.mission.request import Request
from runtime.odometry.visual_odometry import PoseSource
from runtime.values import Twist
from services.config.setup import Setup
from services.config.tables import LogSettings
from services.logs.recorder import Recorder
from services.robot.hardware import Hardware
from services.robot.links import BaseLink, CameraLink, JointsLink
from services.robot.memory import load_kernels

_BRAKING_TIME = 0.4  # of sending zero, before the port is closed
_STALLED_TICKS = 5  # with no time passing: the simulator has paused, and nothing is left to brake


class Robot:
    def __init__(
        self,
        hardware: Hardware,
        setup: Setup,
        log: LogSettings,
        log_path: Path | None = None,
        true_pose: PoseSource | None = None,
    ) -> None:
        self.hardware = hardware
        self.base = BaseLink(hardware)
        self.camera = CameraLink(hardware, setup)
        self.joints = JointsLink(hardware.open_joints, hardware) if hardware.open_joints else None
        self.links: list[BaseLink | CameraLink | JointsLink] = [self.base, self.camera, *filter(None, [self.joints])]
        self.loop = setup.make_loop(self.camera, self.base, hardware.clock, true_pose, self.joints)
        self.recorder = Recorder(log, setup, self.camera, log_path, may_wait=hardware.sim is not None)
        self.loop.before_run = self.recorder.prepare
        self.is_driving = False
        self.is_asked_to_quit = False

    def open(self) -> None:
        # The base comes first: it may still be running on a dead program's last command.
        self.base.connect()
        load_kernels()
        for link in self.links[1:]:
            link.connect()
        # A simulator's base may need its camera first.
        if self.hardware.is_lock_step() and (self.base.failure or self.base.is_on_old_clock):
            self.base.connect()

    def tick(self) -> Tick:
        tick = self.loop.tick()
        self.is_driving = tick.is_driving
        self.recorder.may_wait |= self.hardware.is_lock_step()
        self.recorder.record(tick)
        return tick

    def brake(self) -> None:
        """Send zero at once, and go on sending it while the robot comes to rest."""
        self.loop.apply(Request("shutdown"))
        self.loop.send(Twist())
        now = self.hardware.clock()
        stalled = 0
        end = now + (_BRAKING_TIME if self.is_driving else 0.0)
        while now < end and stalled < _STALLED_TICKS:
            self.tick()
            before = now
            now = self.hardware.clock()
            stalled = 0 if now > before else stalled + 1

    def close(self) -> None:
        for link in self.links:
            link.close()
        self.recorder.close()

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        def note(*_: object) -> None:
            self.is_asked_to_quit = True

        before = {number: signal.signal(number, note) for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
