"""An arm with its camera, from opening them to leaving the joints at rest."""

import gc
import json
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

import numpy as np

from hal.joints.dynamixel import Dynamixels
from hal.sim.arm import ARMS, arm_camera, workbench
from hal.sim.body import Body
from hal.sim.camera import SimCamera
from hal.sim.chain import SimChain
from runtime.core.arrays import Floats, Image
from runtime.devices import Camera, Clock, Joints
from runtime.errors import InputError, Refused
from runtime.uvs.loop import ArmLoop, Steer
from services.config.arm import ArmSettings
from services.config.robot import RobotConfig
from services.logs.recorder import Recorder
from services.robot.hardware import camera_opener
from services.storage.files import write_text


class Arm:
    def __init__(self, config: RobotConfig) -> None:
        if config.arm is None:
            raise InputError("robot.toml has no [arm] table: add one, with ids, lower and upper")
        self.settings, self._config = config.arm, config
        self.lower, self.upper = np.array(config.arm.lower), np.array(config.arm.upper)
        self._clock: Clock = time.monotonic
        with ExitStack() as stack:
            if config.is_simulated:
                self._camera, self._joints = self._simulated(config.arm, stack)
            else:
                self._joints = stack.enter_context(closing(Dynamixels(config.arm).start()))
                self._camera = stack.enter_context(closing(camera_opener(config)()))
            self.close = stack.pop_all().close

    def view(self) -> tuple[Floats, Image]:
        """The angles and the left image, once the camera has settled."""
        frames = [self._camera.read(0.3) for _ in range(12)]
        frame, reading = next(filter(None, reversed(frames)), None), self._joints.read()
        if not (frame and reading):
            raise Refused(f"the {'joints' if frame else 'camera'} gave nothing: run trajservo doctor")
        return np.array(reading.at(frame.t)), frame.left

    def run(self, steer: Steer, watch: Callable[[], object]) -> None:
        """Raises `Refused` on a fault or an interruption. Either way the joints then stand."""
        config, interrupts = self._config, list[int]()
        loop = ArmLoop(
            self._camera, self._joints, self._clock, config.safety, (self.lower, self.upper, self.settings.max_speed)
        )
        with ExitStack() as stack:
            recorder = Recorder(config.log, config.setup(False), self._camera, may_wait=config.is_simulated)
            stack.callback(recorder.close)
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                stack.callback(signal.signal, number, signal.signal(number, lambda n, _: interrupts.append(n)))
            gc.freeze()
            stack.callback(gc.unfreeze)
            while True:
                recorder.record(tick := loop.tick((lambda *_: None) if interrupts else steer))
                watch()
                if not tick.is_driving:
                    break
        if tick.event or interrupts:
            raise Refused(tick.reason or "interrupted")

    def _simulated(self, arm: ArmSettings, stack: ExitStack) -> tuple[Camera, Joints]:
        """A real arm stays where a command left it, so the simulated one keeps its angles in a file."""
        if len(arm.ids) not in ARMS:
            raise InputError(f"the simulator has arms of {', '.join(map(str, ARMS))} joints: give that many ids")
        sim, state, start = self._config.sim, arm.folder / "simulated-angles.json", np.zeros(len(arm.ids))
        with suppress(OSError, ValueError):
            start += json.loads(state.read_text())
        body = Body(sim.body, sim.seed)
        chain = stack.enter_context(closing(SimChain(arm, start.tolist(), body.now)))
        stack.callback(lambda: write_text(state, json.dumps(chain.joints.angles.tolist())))
        camera, self._clock = SimCamera(body, workbench(sim.seed), sim.camera, sim.seed), body.now
        camera.mount_at = lambda t: arm_camera(chain.joints.angles_at(t))
        body.after_step.append(chain.step)
        return camera, chain.open()
