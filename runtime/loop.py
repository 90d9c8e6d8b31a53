"""The real-time loop. The same object runs on the robot, in the simulator and on a recording."""

import time
from dataclasses import dataclass

from runtime.control.follower import Follower, Step
from runtime.devices import Base, Camera, Clock
from runtime.values import BaseReading, StereoFrame

FRAME_TIMEOUT = 0.1


@dataclass(frozen=True, eq=False)
class Tick:
    now: float
    frame: StereoFrame | None
    reading: BaseReading | None
    step: Step
    compute_time: float  # from image to command, on the processor's clock


class Loop:
    def __init__(self, camera: Camera, base: Base, follower: Follower, clock: Clock) -> None:
        self.camera, self.base, self.follower, self.clock = camera, base, follower, clock

    def tick(self) -> Tick:
        frame = self.camera.read(FRAME_TIMEOUT)
        started, now, reading = time.perf_counter(), self.clock(), self.base.read()
        step = self.follower.step(frame, reading.odometry if reading else None, now=now)
        self.base.command(step.v, step.omega)
        return Tick(now, frame, reading, step, time.perf_counter() - started)
