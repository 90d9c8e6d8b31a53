"""A simulated robot with a site, in one process, so that runs repeat exactly."""

from collections import deque
from collections.abc import Callable
from pathlib import Path

from hal.sim.robot import SimRobot
from runtime.core.geometry import Pose2
from runtime.errors import Refused
from runtime.loop import Tick
from runtime.map.queries import Answer
from runtime.mission.errand import Errand
from runtime.mission.request import Request
from runtime.trajectory.trajectory import Trajectory
from services.config.setup import Setup
from services.config.tables import LogSettings
from services.robot.hardware import sim_hardware
from services.robot.robot import Robot
from services.site.site import Site
from services.taught.files import route_path, save_route

_ANSWER_TIME = 0.4  # simulated seconds that the site takes for each question
_LONGEST_LESSON_HOLD = 10.0


class SiteRobot:
    def __init__(self, sim: SimRobot, setup: Setup, folder: Path, log: Path | None = None) -> None:
        self.sim, self._setup, self._folder, self._log = sim, setup, folder, log
        self.watch: Callable[[Tick], object] = lambda _: None
        self._switch_on()

    def restart(self) -> None:
        """Only what is on disk is kept."""
        learned = self.executive.learned
        self.close()
        self._switch_on()
        self.executive.remembered = learned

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
        self.watch(tick := self.robot.tick())
        questions, now = self.executive.questions, tick.inputs.now
        while questions:
            ticket, question = questions.popleft()
            self.site.catch_up()
            if reply := self.site.answer(question):
                self._answers.append((now + _ANSWER_TIME, Request("answer", reply[1], answer=Answer(ticket, reply[0]))))
        while self._answers and self._answers[0][0] <= now:
            self.robot.loop.apply(self._answers.popleft()[1])
        return tick

    def place(self, name: str) -> Pose2:
        """Gives the true pose, for the scorer."""
        self.stand(0.6)
        self.robot.loop.apply(Request("place"))
        if mark := self.executive.orientation.mark:
            self.site.name_place(name, mark)
        return self.sim.body.pose

    def teach(self, name: str, route: Trajectory) -> None:
        self.robot.loop.apply(Request("teach"))
        self.robot.loop.apply(Request("follow", route))
        moved_at = self.sim.body.now()
        while (tick := self.tick()).is_driving and tick.inputs.now - moved_at < _LONGEST_LESSON_HOLD:
            moved_at = tick.inputs.now if tick.state == "following" else moved_at
        self.stand(0.5)
        self.robot.loop.apply(Request("finish"))
        if tick.state != "arrived" or not (teacher := self.executive.teacher):
            raise Refused(f"teaching {name} ended in {tick.state} ({tick.reason}): choose another seed")
        save_route(teacher.route(), route_path(self._folder, name), teacher.parent_edge)
        self.site.catch_up()

    def send(self, *names: str, wait: float = 0.0, loops: int = 1) -> None:
        self.site.catch_up()
        goals, names = zip(*self.site.resolve(names), strict=True)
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
        return (tick.progress and tick.progress.failure) or f"{tick.state} {tick.reason}".strip()

    def _switch_on(self) -> None:
        setup, log = self._setup, LogSettings(enabled=self._log is not None, images=True)
        self.robot = Robot(sim_hardware(self.sim, setup), setup, log, self._log)
        self.site = Site(self._folder, setup.follower.limits, setup.follower.robot_radius, setup.follower.corridor)
        self.executive, self._answers = self.robot.loop.executive, deque[tuple[float, Request]]()
        self.robot.open()
        self.stand(0.3)
