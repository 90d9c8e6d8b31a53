"""An outside simulator, as a plug-in camera and base. Files in the working folder steer it and tell what it saw."""

import json
import threading
import time
from pathlib import Path

from hal.bases.settings import example_base
from hal.sim.base import SimBase
from hal.sim.body import Body, BodySettings
from hal.sim.camera import CameraSettings, SimCamera
from hal.sim.firmware.emulator import Emulator
from tests.scenes import world

body = Body(BodySettings(), 0)
commands = []  # (time, speed, whether the loop's thread sent it)


class Camera:
    def __init__(self, port=None):
        if Path("down").exists():
            raise OSError("no simulator")
        self._camera = SimCamera(body, world(), CameraSettings(drop_rate=0), 0)
        self.rig = self._camera.rig
        if port:
            emulator = Emulator(body, example_base("kobuki"))
            body.after_step.append(emulator.step)
            Path(port).symlink_to(emulator.port)

    def now(self):
        assert threading.current_thread() is threading.main_thread()
        return body.now()

    def read(self, timeout):
        if Path("down").exists():
            raise OSError("no simulator")
        if Path("paused").exists():
            return None
        if Path("slow").exists():
            seconds = float(Path("slow").read_text())
            Path("slow").rename("in a slow read")
            time.sleep(seconds)
        if Path("jump").exists():
            Path("jump").unlink()
            body.advance_to(body.now() + 0.5)
        return self._camera.read(timeout)

    def close(self):
        Path("seen.json").write_text(json.dumps({"commands": commands, "pose": body.pose, "end": body.now()}))


class Base(SimBase):
    def __init__(self):
        super().__init__(body)

    def command(self, v, omega):
        commands.append((body.now(), v, threading.current_thread() is threading.main_thread()))
        super().command(v, omega)
