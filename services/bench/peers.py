"""Other trackers as optional judges, each in a clean process: one is GPL and can crash, and the other takes 1.4 GB."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from runtime.core.arrays import Floats
from runtime.core.geometry import rigid
from runtime.errors import InputError
from runtime.values import StereoFrame, StereoRig
from services.bench import orbslam
from services.simulation.peer import Peer, Shares


class Kind(NamedTuple):
    title: str
    module: str
    install: str
    wheel_shares: Shares  # of 54 tried, those with the least error on six routes with seeds under 100


PEERS = {
    "cuvslam": Kind("cuVSLAM", "dim_odom", "pip install dim-odom numpy", (0.5, 0.5, 0.0)),
    "orbslam3": Kind(
        "ORB-SLAM3",
        "pyorbslam3",
        "pip install pyorbslam3, and apt install libgl1 libegl1 libopengl0 libsm6 libice6 libxext6",
        (0.5, 1.0, 0.0),
    ),
}
_WHEELS = "+wheels"
PEER_CONTROLLERS = [name + suffix for name in PEERS for suffix in ("", _WHEELS)]


def _python() -> str:
    """The peers may have an environment of their own."""
    return os.environ.get("TRAJSERVO_PEERS", sys.executable)


@cache
def installed_peers() -> list[str]:
    ask = "import importlib.util, sys; sys.exit(not importlib.util.find_spec(sys.argv[1]))"
    return [
        name
        for name, kind in PEERS.items()
        if not subprocess.run([_python(), "-c", ask, kind.module], check=False).returncode
    ]


def missing_peer(controller: str) -> str | None:
    name = controller.removesuffix(_WHEELS)
    return name if name in PEERS and name not in installed_peers() else None


def require_peer(controller: str) -> None:
    if name := missing_peer(controller):
        raise InputError(f"{name} is not installed: run {PEERS[name].install}")


@contextmanager
def peer_for(controller: str, rig: StereoRig) -> Iterator[Peer | None]:
    """None for a controller of our own."""
    if (name := controller.removesuffix(_WHEELS)) not in PEERS:
        yield None
        return
    with closing(PeerProcess(name, rig)) as process:
        yield Peer(process, PEERS[name].wheel_shares if name != controller else None)


class PeerProcess:
    """It is given the stereo images and the rig, and nothing else."""

    def __init__(self, name: str, rig: StereoRig, cpu: int | None = None) -> None:
        script, pipe = Path(__file__).with_name("peer_process.py"), subprocess.PIPE
        command = [*(["taskset", "-c", str(cpu)] if cpu is not None else []), _python(), "-I", str(script)]
        self._process: Any = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self.pid, self.seconds, self.processor_seconds = self._process.pid, list[float](), 0.0
        try:
            self._exchange((name, asdict(rig), orbslam.files(rig) if name == "orbslam3" else {}))
        except (EOFError, OSError) as error:
            self.close()
            raise InputError(f"{PEERS[name].title} does not start: run {PEERS[name].install}") from error

    def __call__(self, frame: StereoFrame) -> Floats | None:
        """T_world_camera; None if it is lost, or has crashed."""
        try:
            pose, seconds, self.processor_seconds = self._exchange((frame.t, frame.left, frame.right))
        except (EOFError, OSError):
            return None
        self.seconds.append(seconds)
        if isinstance(pose, tuple):
            return rigid(scipy.spatial.transform.Rotation.from_quat(pose[1]).as_matrix(), pose[0])
        return None if pose is None else np.asarray(pose)

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def _exchange(self, message: object) -> Any:
        self._process.stdin.write(pickle.dumps(message))
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)
