"""The real daemon on a simulated robot, turned by hand, with its faults within reach."""

from dataclasses import replace

from hal.bases.settings import example_base
from hal.sim.robot import SimRobot
from runtime import Trajectory
from runtime.errors import DeviceError
from runtime.mission.request import Request
from services.config.robot import RobotConfig
from services.daemon.daemon import Daemon
from services.robot.hardware import sim_hardware
from tests.scenes import world


class Bench:
    def __init__(self, folder, base="kobuki", **tables):
        self.config = config = RobotConfig(
            **{
                "camera": {"driver": "sim"},
                "base": example_base(base) if isinstance(base, str) else base,
                "mount": {"calibration": folder / "mount.json"},
                "service": {"socket": folder / "s", "learned": folder / "learned.json", "realtime": False},
                "log": {"enabled": False},
                **tables,
            }
        )
        self.sim = SimRobot(world(), 3, config.mount.matrix(), config.sim.camera, config.sim.body, config.base)
        self.body, self.emulator, self.rig = self.sim.body, self.sim.emulator, self.sim.camera.rig
        self.tamper, self.has_camera = (lambda frame: frame), True
        if config.head:
            self.sim.add_head(config.head, config.head)
        self.daemon = Daemon(config, replace(sim_hardware(self.sim, config.setup()), open_camera=self._open_camera))
        self.daemon.robot.open()
        self.ticks, self.moving_until = [], 0.0
        self.body.after_step.append(self._watch_wheels)

    def _open_camera(self):
        if not self.has_camera:
            raise DeviceError("it is unplugged")
        return self

    def read(self, timeout):
        self._open_camera()
        frame = self.sim.camera.read(timeout)
        return frame and self.tamper(frame)

    def close(self):
        """The camera's; the daemon is closed by the fixture."""

    def _watch_wheels(self):
        if any(self.body.wheel_command):
            self.moving_until = self.body.now()

    def run(self, seconds, until=lambda tick: False):
        end = self.body.now() + seconds
        while True:
            self.ticks.append(tick := self.daemon.turn())
            if until(tick) or self.body.now() >= end:
                return tick

    def ask(self, action, waypoints=None):
        limits = self.config.control.limits
        self.daemon.robot.loop.apply(Request(action, waypoints and Trajectory.from_waypoints(waypoints, limits)))

    def set_off(self, waypoints=((2.5, 0.0),), seconds=1.1):
        assert self.run(3, lambda tick: tick.state == "idle").state == "idle"
        self.ask("follow", waypoints)
        assert self.run(seconds).state == "following"
        return self
