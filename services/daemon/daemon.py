"""The service's life: warm up, report ready, turn the loop, brake, leave."""

import logging
from contextlib import ExitStack, closing
from functools import partial

from runtime.loop import Tick
from runtime.parts import Handover
from services.config.robot import RobotConfig
from services.daemon.lessons import Lessons
from services.daemon.mailbox import Mailbox
from services.daemon.notify import Notifier
from services.daemon.planner import Planner
from services.daemon.server import ControlServer
from services.daemon.session import Session
from services.daemon.site_commands import SiteCommands
from services.daemon.site_desk import SiteDesk
from services.robot.hardware import Hardware, hardware_for
from services.robot.learned import LearnedStore
from services.robot.memory import give_back_memory
from services.robot.realtime import Realtime
from services.robot.robot import Robot
from services.robot.worker import Worker

_WARM_UP_TICKS = 5

log = logging.getLogger(__name__)


class Daemon:
    def __init__(self, config: RobotConfig, hardware: Hardware | None = None) -> None:
        setup = config.setup()
        self.mailbox = Mailbox()
        self._realtime = Realtime(config.service)
        self._warnings: list[str] = []
        self._was_driving = False
        self._reported: object = None
        self._newest_mission = 0, False  # its id, and whether its end is in the journal
        self._warned: set[str] = set()
        folder = config.routes.folder
        with ExitStack() as stack:
            self._notifier = stack.enter_context(closing(Notifier()))
            # On the way out the wheels come first, and an open lesson is saved last.
            self._lessons = Lessons(folder, self.mailbox)
            stack.callback(self._lessons.close)
            stack.callback(self.mailbox.close)
            planner = Planner(setup.follower.limits, setup.T_base_camera, folder, config.dock.model_dump())
            self.worker = stack.enter_context(closing(Worker(planner)))
            self.desk = stack.enter_context(closing(SiteDesk(folder, setup.follower, self.mailbox)))
            self._lessons.after_save = self.desk.note_change
            site = SiteCommands(self.desk, self.mailbox, folder, setup.T_base_camera)
            sessions = partial(Session, self.mailbox, self.worker, self._lessons, site, folder)
            stack.enter_context(closing(ControlServer(config.service.socket, sessions)))
            hardware = stack.enter_context(closing(hardware or hardware_for(config, setup)))
            self.mailbox.is_lock_step = hardware.is_lock_step
            self._notifier.vouch_while(hardware.is_lock_step)
            self.robot = stack.enter_context(closing(Robot(hardware, setup, config.log)))
            self._learned = stack.enter_context(closing(LearnedStore(config.service.learned)))
            self.robot.loop.handover = Handover(*self._learned.at_start or ())
            self.close = stack.pop_all().close

    def run(self) -> None:
        """Until SIGTERM, SIGINT or SIGHUP."""
        self._notifier.send("STATUS=warming up")
        log.info("warming up; the first start compiles for a minute or more")
        self.worker.start()
        with self.mailbox.away():
            self.robot.open()
            for _ in range(_WARM_UP_TICKS):
                self.robot.tick()
        with self.robot.catching_signals():
            # In lock step the loop never sleeps, so with priority it would starve the simulator.
            self._warnings = [] if self.robot.hardware.is_lock_step() else self._realtime.claim()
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
                self.mailbox.close()
                self.robot.brake()
                self._pass_on_questions()
                if self._lessons.is_open:
                    self._notifier.extend_stop()

    def turn(self) -> Tick:
        robot = self.robot
        robot.loop.take_requests = self._deliver
        tick = robot.tick()
        problem = ([robot.recorder.problem] if robot.recorder.problem else []) + self._lessons.warnings
        problem += self._learned.warnings + self.desk.warnings
        self._pass_on_questions()
        self.mailbox.publish(
            tick, robot.camera.rig if tick.inputs.frame else None, self._warnings + problem, robot.recorder.newest
        )
        self._notifier.ping()
        self._report(tick)
        self._report_missions(tick)
        was_driving = self._was_driving
        self._was_driving = tick.is_driving
        if tick.event and tick.event.name in ("waiting", "finding") and not (tick.v or tick.omega):
            self._realtime.collect_garbage()  # an errand may go on for days
        if not tick.is_driving:
            if was_driving and (parts := robot.loop.parts):
                with self._realtime.unpinned():
                    self._learned.save(parts.rig, parts.handover.learned)
                give_back_memory()
            self._realtime.collect_garbage()
            for link in robot.links:
                if link.is_due:
                    with self.mailbox.away(), self._notifier.patience(), self._realtime.unpinned():
                        link.connect()
        return tick

    def _pass_on_questions(self) -> None:
        parts = self.robot.loop.parts
        while parts and parts.workers.questions:
            self.desk.ask(*parts.workers.questions.popleft())

    def _deliver(self) -> None:
        self.mailbox.deliver(self.robot.loop)

    def _report_missions(self, tick: Tick) -> None:
        for report in tick.missions:
            if (news := (report.id, report.has_ended)) > self._newest_mission:
                self._newest_mission = news
                text = ": ".join(filter(None, (report.state, report.reason))) if report.has_ended else "started"
                log.log(logging.WARNING if report.state == "failed" else logging.INFO, "%s %s", report.title, text)

    def _report(self, tick: Tick) -> None:
        # A value in a message may change on every tick, which is no news.
        news = (
            tick.state,
            tick.event
            and (tick.event.name, tick.inputs.camera_failure, tick.inputs.base_failure, tick.inputs.joints_failure),
        )
        if news != self._reported:
            self._reported = news
            text = f"{tick.state}: {tick.reason}" if tick.reason else tick.state
            self._notifier.send(f"STATUS={text}")
            log.log(logging.ERROR if tick.state == "fault" else logging.INFO, "%s", text)
        self._warned &= self._warned if tick.is_driving else {warning.name for warning in tick.warnings}
        for warning in tick.warnings:
            if warning.name not in self._warned:
                self._warned.add(warning.name)
                log.warning("%s", warning.message)
