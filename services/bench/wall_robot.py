"""The simulated robot as a plug-in camera and base on the wall's clock, which cannot hide a stall of the loop."""

import math
import threading
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

from hal.sim.base import SimBase
from hal.sim.body import Body, BodySettings
from hal.sim.camera import CameraSettings, SimCamera
from hal.sim.worlds import build_world
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2
from runtime.values import BaseReading, StereoFrame

PERIOD = 1 / 30
RADIUS = 1.0  # of the circle that is kept free, in metres

_MOST_COMMANDS = 200_000


def open_commands(path: Path | str, mode: Literal["r+", "w+"]) -> Floats:
    """Rows of time, v and omega, shared between processes."""
    return np.memmap(path, float, mode, shape=(_MOST_COMMANDS, 3))


class _WallBody:
    def __init__(self) -> None:
        self.body, self.origin, self.lock = Body(BodySettings(), 0), time.monotonic(), threading.Lock()

    def catch_up(self) -> Pose2:
        with self.lock:
            self.body.advance_to(time.monotonic() - self.origin)
            return self.body.pose


_shared_body = cache(_WallBody)


class WallCamera:
    def __init__(self) -> None:
        angles = np.linspace(0, math.tau, 100)
        scene = build_world("office", RADIUS * np.column_stack([np.sin(angles), 1 - np.cos(angles)]), 100)
        self._camera = SimCamera(Body(BodySettings(), 0), scene, CameraSettings(), 0)
        self._camera.photograph(0, Pose2())
        self.rig = self._camera.rig

    def read(self, timeout: float) -> StereoFrame:
        time.sleep(-time.monotonic() % PERIOD)
        pose, t = _shared_body().catch_up(), time.monotonic()
        return replace(self._camera.photograph(t - _shared_body().origin, pose), t=t)

    def close(self) -> None:
        """There is nothing to release."""


class WallBase:
    def __init__(self, commands: str) -> None:
        self._wall, self._commands, self._count = _shared_body(), open_commands(commands, "r+"), 0
        self._base = SimBase(self._wall.body)

    def read(self) -> BaseReading | None:
        self._wall.catch_up()
        reading = self._base.read()
        return reading and replace(
            reading, odometry=replace(reading.odometry, t=reading.odometry.t + self._wall.origin)
        )

    def command(self, v: float, omega: float) -> None:
        self._commands[self._count % _MOST_COMMANDS], self._count = (time.monotonic(), v, omega), self._count + 1
        self._wall.catch_up()
        self._base.command(v, omega)

    def close(self) -> None:
        """There is nothing to release."""
