"""Makes the loop's processor time count on the simulator's clock, several times over."""

import time
from dataclasses import replace

from hal.sim.body import STEP
from hal.sim.robot import SimRobot
from runtime.values import StereoFrame, StereoRig
from services.robot.hardware import Hardware


class SlowComputer:
    """It stands in for the camera and the clock. The simulator's own work is not counted."""

    def __init__(self, sim: SimRobot, slowdown: float) -> None:
        self._sim = sim
        self._slowdown = slowdown
        self._since = time.thread_time()
        self._owed = 0.0  # seconds, which are less than one step of the simulator

    def around(self, hardware: Hardware) -> Hardware:
        return replace(hardware, open_camera=lambda: self, clock=self.now)

    @property
    def rig(self) -> StereoRig:
        return self._sim.camera.rig

    def read(self, timeout: float) -> StereoFrame | None:
        frame = self._sim.camera.read(timeout)
        self._since = time.thread_time()
        return frame

    def now(self) -> float:
        """After the time that the loop has used since it last asked, or since its frame came."""
        steps, self._owed = divmod(self._owed + self._slowdown * (time.thread_time() - self._since), STEP)
        self._sim.wait(steps * STEP)
        self._since = time.thread_time()
        return self._sim.body.now()

    def close(self) -> None:
        self._sim.camera.close()
