"""The real service on a simulated robot: how soon it is ready, and whether a long route makes it grow or slow."""

import math
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import Refused
from services.bench.runner import Progress, Result
from services.bench.speed import resident_megabytes
from services.client import Client
from services.logs.reader import Log

_LANE, _LANE_GAP = 23.0, 4.0
_CONFIG = """
camera.driver = "sim"
base.driver = "kobuki"
service.realtime = false
sim = {route = "route.csv", seed = 100, speed = 1000}
"""


def _serpentine(metres: float) -> str:
    lanes = math.ceil(metres / _LANE)
    points = [(x, _LANE_GAP * lane) for lane in range(lanes) for x in (2, _LANE - 2)[:: -1 if lane % 2 else 1]]
    return "x,y\n" + "".join(f"{x},{y}\n" for x, y in points)


@contextmanager
def running_service(folder: Path) -> Iterator[tuple[int, float]]:
    """Yields its process id, and the seconds until it reported ready."""
    (address := folder / "notify").unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(address))
        listener.settimeout(600)
        command, started = (
            [sys.executable, "-m", "services", "run", "--config", f"{folder}/robot.toml"],
            time.monotonic(),
        )
        environment = os.environ | {"NOTIFY_SOCKET": str(address)}
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
            try:
                while listener.recv(4096) != b"READY=1":
                    pass
                yield process.pid, time.monotonic() - started
            finally:
                process.terminate()


def _children(process: int) -> list[str]:
    children = []
    for status in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):  # it has just ended
            children += [status.parent.name] * (f"\nPPid:\t{process}\n" in status.read_text())
    return children


def _is_watched(share: float) -> bool:
    """Every second hundredth of the route is viewed, as a dashboard would."""
    return int(100 * share) % 2 == 1


def endure(metres: float, progress: Progress) -> Result:
    """Compares the first tenth of the route with the whole of it."""
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("robot.toml").write_text(_CONFIG)
        (folder / "route.csv").write_text(_serpentine(metres))
        with running_service(folder):
            pass  # a first start may have to compile
        memory: list[tuple[float, float]] = []
        with running_service(folder) as (process, start_time), Client(folder / "robot.sock") as client:

            def watch(status: dict[str, Any]) -> None:
                memory.append((status["route"]["time"] / status["route"]["duration"], resident_megabytes(process)))
                progress(memory[-1][0])
                if _is_watched(memory[-1][0]):
                    client.request("view")

            client.follow(folder / "route.csv")
            status = client.wait(watch)
            peaks = {"loop": resident_megabytes(process, "VmHWM")}
            peaks["worker"] = sum(resident_megabytes(child, "VmHWM") for child in _children(process))
        if status["state"] != "arrived":
            raise Refused(f"the long route ended in {status['state']}: {status['reason']}")
        times = [1000 * tick.messages["/timing"]["compute_time"] for tick in Log(Path(status["log"])).ticks()]
    share, megabytes = np.transpose(memory)
    watched = np.array([_is_watched(index / len(times)) for index in range(len(times))])
    parts = {"first tenth": times[: len(times) // 10], "whole": times}
    parts |= {"viewed": np.compress(watched, times).tolist(), "not viewed": np.compress(~watched, times).tolist()}
    return {
        "start_to_ready_s": start_time,
        "metres": status["route"]["length"],
        "median_ms": {part: float(np.median(values)) for part, values in parts.items()},
        "peak_mb": peaks | {"total": sum(peaks.values())},
        "memory_mb": {f"at {part:.0%}": float(np.interp(part, share, megabytes)) for part in (0.1, 0.5, 1.0)},
    }
