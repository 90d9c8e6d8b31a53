"""A simulated robot with a site, in one process, so that runs repeat exactly."""

from collections import deque
from collections.abc import Callable
from pathlib import Path

from hal.sim.robot import SimRobot
from runtime.core.geometry import Pose2
from runtime.errors import Refused
from runtime.loop import Tick
from runtime.map.queries import Answer, Mark
from runtime.mapping.teacher import Teacher
from runtime.mission.errand import Errand
from runtime.mission.request import Request
from runtime.parts import Handover, Parts
from runtime.trajectory.trajectory import Trajectory
from runtime.vision.calibration import Learned
from services.config.setup import Setup
from services.config.tables import LogSettings
from services.robot.hardware import sim_hardware
from services.robot.robot import Robot
from services.simulation.slow_computer import SlowComputer
from services.site.site import Site
from services.taught.files import route_path, save_route

_ANSWER_TIME = 0.4  # simulated seconds that the site takes for each question
_LONGEST_LESSON_HOLD = 10.0


class SiteRobot:
    def __init__(
        self,
        sim: SimRobot,
        setup: Setup,
        folder: Path,
        log: Path | None = None,
        slowdown: float = 0.0,
        learned: Learned | None = None,
    ) -> None:
        """With a `slowdown`, the loop's processor time counts so many times, and the site answers so much later."""
        self.sim = sim
        self._setup = setup
        self._folder = folder
        self._log = log
        self._slowdown = slowdown
        self.watch: Callable[[Tick], object] = lambda _: None
        self._switch_on(learned or Learned())

    @property
    def parts(self) -> Parts:
        assert self.robot.loop.parts
        return self.robot.loop.parts

    def restart(self) -> None:
        """Only what is on disk is kept."""
        self.close()
        self._switch_on(self.parts.handover.learned)

    def close(self) -> None:
        self.robot.close()
        self.site.close()

    def carry_to(self, pose: Pose2) -> None:
        self.sim.body.put(pose)
        self.stand(1.5)

    def stand(self, seconds: float) -> Tick:
        end = self.sim.body.now() + seconds
        while (tick := self.tick()).inputs.now < end:
            pass
        return tick

    def tick(self) -> Tick:
        tick = self.robot.tick()
        now = self.robot.hardware.clock()
        self.watch(tick)
        while tick.step and self.parts.workers.questions:
            ticket, question = self.parts.workers.questions.popleft()
            self.site.catch_up()
            if reply := self.site.answer(question):
                due = now + _ANSWER_TIME * max(self._slowdown, 1.0)
                self._answers.append((due, Request("answer", reply[1], answer=Answer(ticket, reply[0]))))
        while self._answers and self._answers[0][0] <= now:
            self.robot.loop.apply(self._answers.popleft()[1])
        return tick

    def place(self, name: str) -> Pose2:
        """Gives the true pose, for the scorer."""
        self.stand(0.6)
        if isinstance(mark := self.robot.loop.apply(Request("place")), Mark):
            self.site.name_place(name, mark)
        return self.sim.body.pose

    def teach(self, name: str, route: Trajectory) -> None:
        teacher = self.robot.loop.apply(Request("teach"))
        self.robot.loop.apply(Request("follow", route))
        moved_at = self.sim.body.now()
        while (tick := self.tick()).is_driving and tick.inputs.now - moved_at < _LONGEST_LESSON_HOLD:
            moved_at = tick.inputs.now if tick.state == "following" else moved_at
        self.stand(0.5)
        self.robot.loop.apply(Request("finish"))
        if tick.state != "arrived" or not isinstance(teacher, Teacher):
            raise Refused(f"teaching {name} ended in {tick.state} ({tick.reason}): choose another seed")
        save_route(teacher.route(), route_path(self._folder, name))
        self.site.catch_up()

    def send(self, *names: str, wait: float = 0.0, loops: int = 1) -> None:
        self.site.catch_up()
        goals, names = zip(*self.site.resolve(names), strict=True)
        self.site.check_errand(goals, loops != 1, self.parts.localiser.pose)
        self.robot.loop.apply(Request("go", errand=Errand(goals, names, wait, loops)))

    def go(self, *names: str, wait: float = 0.0, loops: int = 1, patience: float = 900.0) -> str:
        """Gives "arrived", or why not."""
        try:
            self.send(*names, wait=wait, loops=loops)
        except Refused as refusal:
            return str(refusal)
        end = self.sim.body.now() + patience
        while (tick := self.tick()).is_driving and tick.inputs.now < end:
            pass
        self.robot.loop.apply(Request("stop"))
        self.stand(0.5)
        return (tick.mission and tick.mission.reason) or f"{tick.state} {tick.reason}".strip()

    def _switch_on(self, learned: Learned) -> None:
        settings = self._setup.follower
        hardware = sim_hardware(self.sim, self._setup)
        if self._slowdown:
            hardware = SlowComputer(self.sim, self._slowdown).around(hardware)
        self.robot = Robot(hardware, self._setup, LogSettings(enabled=self._log is not None, images=True), self._log)
        self.robot.loop.handover = Handover(self.sim.camera.rig, learned)
        self.site = Site(self._folder, settings.limits, settings.robot_radius, settings.corridor)
        self._answers = deque[tuple[float, Request]]()
        self.robot.open()
        self.stand(0.3)
