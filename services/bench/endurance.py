"""The real service on a simulated robot: how soon it is ready, and whether a long errand makes it grow or slow."""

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

from runtime.core.geometry import Pose2
from runtime.errors import Refused
from services.bench.runner import Progress, Result
from services.bench.speed import resident_megabytes
from services.client import Client
from services.logs.reader import Log

# A route may not be as long as this drive, and would drift into the furniture. So the robot laps a ring of its site.
_RING = [
    [(12.0, 0.0, 0.0), (15.0, 3.0, math.pi / 2)],
    [(12.0, 6.0, math.pi), (3.0, 6.0, math.pi)],
    [(-2.0, 6.0, math.pi), (-5.0, 3.0, -math.pi / 2), (-2.0, 0.0, 0.0), (0.0, 0.0, 0.0)],
]
_CONFIG = """
control.limits.cruise_speed = 0.6
camera.driver = "sim"
base.driver = "kobuki"
service.realtime = false
sim = {route = "route.csv", seed = 100, speed = 1000, camera = {rate_hz = 15}}
"""


def _teach_ring(client: Client) -> float:
    """Gives its length. It has three places, so that the shortest way to the next always leads on round it."""
    client.place("0")
    start, metres = Pose2(), 0.0
    for number, points in enumerate(_RING, 1):
        client.request("teach", name=f"part {number}")
        client.follow([start.inverse() @ Pose2(*point) for point in points])
        _check_arrival(client.wait())
        metres, start = metres + client.request("finish")["taught"]["length"], Pose2(*points[-1])
        if number < len(_RING):
            client.place(str(number))
    return metres


def _check_arrival(status: dict[str, Any]) -> None:
    if status["state"] != "arrived":
        raise Refused(f"the long drive ended in {status['state']}: {status['reason']}")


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
    """Every second tenth of the drive is viewed, as a dashboard would."""
    return int(10 * share) % 2 == 1


def endure(metres: float, progress: Progress) -> Result:
    """Compares the first tenth of the drive with the whole of it."""
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("robot.toml").write_text(_CONFIG)
        (folder / "route.csv").write_text(
            "x,y,yaw\n" + "".join(f"{x},{y},{yaw}\n" for part in _RING for x, y, yaw in part)
        )
        with running_service(folder):
            pass  # a first start may have to compile
        memory: list[tuple[float, float]] = []
        with running_service(folder) as (process, start_time), Client(folder / "robot.sock") as client:
            lap = _teach_ring(client)
            laps = max(round(metres / lap), 1)

            def watch(status: dict[str, Any]) -> None:
                reached = status["errand"]["reached"] if status["errand"] else 0
                memory.append((reached / (laps * len(_RING)), resident_megabytes(process)))
                progress(memory[-1][0])
                if _is_watched(memory[-1][0]):
                    client.request("view")

            client.go("1", "2", "0", loops=laps)
            status = client.wait(watch)
            peaks = {"loop": resident_megabytes(process, "VmHWM")}
            peaks["worker"] = sum(resident_megabytes(child, "VmHWM") for child in _children(process))
        _check_arrival(status)
        times = [1000 * tick.messages["/timing"]["compute_time"] for tick in Log(Path(status["log"])).ticks()]
    share, megabytes = np.transpose(memory)
    watched = np.array([_is_watched(index / len(times)) for index in range(len(times))])
    parts = {"first tenth": times[: len(times) // 10], "whole": times}
    parts |= {"viewed": np.compress(watched, times).tolist(), "not viewed": np.compress(~watched, times).tolist()}
    return {
        "start_to_ready_s": start_time,
        "metres": laps * lap,
        "median_ms": {part: float(np.median(values)) for part, values in parts.items()},
        "peak_mb": peaks | {"total": sum(peaks.values())},
        "memory_mb": {f"at {part:.0%}": float(np.interp(part, share, megabytes)) for part in (0.1, 0.5, 1.0)},
    }
