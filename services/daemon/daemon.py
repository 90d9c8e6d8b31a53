"""The service's life: warm up, report ready, turn the loop, brake, leave."""

import logging
from contextlib import ExitStack, closing
from functools import partial

from runtime.loop import Tick
from services.config.robot import RobotConfig
from services.daemon.mailbox import Mailbox
from services.daemon.notify import Notifier
from services.daemon.protocol import Session
from services.daemon.server import ControlServer
from services.robot.hardware import Hardware, hardware_for
from services.robot.realtime import Realtime
from services.robot.robot import Robot
from services.taught.library import Library

_WARM_UP_TICKS = 5

log = logging.getLogger(__name__)


class Daemon:
    def __init__(self, config: RobotConfig, hardware: Hardware | None = None) -> None:
        setup, self.mailbox, self._realtime = config.setup(), Mailbox(), Realtime(config.service)
        self._warnings: list[str] = []
        self._reported: object = None
        self._warned: set[str] = set()
        with ExitStack() as stack:
            sessions = partial(Session, self.mailbox, setup, Library(config.routes, setup), config.dock)
            stack.enter_context(closing(ControlServer(config.service.socket, sessions)))
            self._notifier = stack.enter_context(closing(Notifier()))
            hardware = stack.enter_context(closing(hardware or hardware_for(config, setup)))
            self.robot = stack.enter_context(closing(Robot(hardware, setup, config.log)))
            self.close = stack.pop_all().close

    def run(self) -> None:
        """Until SIGTERM, SIGINT or SIGHUP."""
        self._notifier.send("STATUS=warming up")
        log.info("warming up; the first start compiles for a minute or more")
        self.robot.open()
        for _ in range(_WARM_UP_TICKS):
            self.robot.tick()
        with self.robot.catching_signals():
            self._warnings = self._realtime.claim()
            for warning in self._warnings:
                log.warning("%s", warning)
            try:
                self.turn()
                self._notifier.send("READY=1")
                while not self.robot.is_asked_to_quit:
                    self.turn()
            finally:
                self._notifier.send("STOPPING=1")
                self._realtime.release()
                self.robot.brake()

    def turn(self) -> Tick:
        robot = self.robot
        self.mailbox.deliver(robot.loop)
        tick = robot.tick()
        problem = [robot.recorder.problem] if robot.recorder.problem else []
        self.mailbox.publish(
            tick, robot.camera.rig if tick.inputs.frame else None, self._warnings + problem, robot.recorder.newest
        )
        self._notifier.ping()
        self._report(tick)
        if not tick.is_driving:
            self._realtime.collect_garbage()
            for link in robot.links:
                if link.is_due:
                    with self._notifier.patience(), self._realtime.unpinned():
                        link.connect()
        return tick

    def _report(self, tick: Tick) -> None:
        # A value in a message may change on every tick, which is no news.
        news = (
            tick.state,
            tick.event
            and (tick.event.name, tick.inputs.camera_failure, tick.inputs.base_failure, tick.inputs.joints_failure),
        )
        if news != self._reported:
            self._reported, text = news, f"{tick.state}: {tick.reason}" if tick.reason else tick.state
            self._notifier.send(f"STATUS={text}")
            log.log(logging.ERROR if tick.state == "fault" else logging.INFO, "%s", text)
        self._warned &= self._warned if tick.is_driving else {warning.name for warning in tick.warnings}
        for warning in tick.warnings:
            if warning.name not in self._warned:
                self._warned.add(warning.name)
                log.warning("%s", warning.message)
