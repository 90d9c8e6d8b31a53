"""A user's own camera driver. It renders the pose that another process keeps in a file."""

import ctypes
import time
from dataclasses import replace

import numpy as np

from runtime.core.geometry import Pose2
from tests.scenes import tripod


class RemoteCamera:
    def __init__(self, shared):
        self._shared, self._camera = np.memmap(shared, float, "r"), tripod()
        self.rig = self._camera.rig

    def read(self, timeout):
        time.sleep(0.02)
        *pose, must_hold_the_gil = self._shared.tolist()
        if must_hold_the_gil:
            ctypes.PyDLL(None).sleep(60)
        t = time.monotonic()
        return replace(self._camera.photograph(0, Pose2(*pose)), t=t)

    def close(self):
        pass
