"""What the size of a site costs: the real service runs the same errand on a small one and on a large one."""

import statistics
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from runtime.core.geometry import Pose2
from runtime.core.limits import Limits
from runtime.errors import Refused
from runtime.map.keyframes import compress, decompress
from runtime.map.queries import Search
from runtime.map.topometric import ParentEdge, TopometricPose
from services.bench.endurance import running_service
from services.bench.runner import Progress, Result
from services.bench.speed import resident_megabytes
from services.client import Client
from services.logs.reader import Log
from services.site.records import SiteRecords
from services.site.site import Site
from services.taught.files import load_route, save_route

_LENGTH = 12.0  # metres, of each route
_CONFIG = """
camera.driver = "sim"
base.driver = "sim"
service.realtime = false
control.limits.cruise_speed = 0.6
sim = {route = "route.csv", seed = 100, speed = 3, start = [%g, 0, 0]}
"""


def _pad(folder: Path, metres: float) -> None:
    """With a chain of routes that have the real one's images, upside down. They are not searched for loop closures."""
    route = load_route(folder / "hall.npz")
    jpegs = [compress(decompress(jpeg, route.rig)[::-1, ::-1].copy()) for jpeg in route.jpegs]
    with closing((records := SiteRecords(folder)).store):
        last = records.of_kind("route")[-1].route.identity
        for number in range(round(records.metres / _LENGTH), round(metres / _LENGTH)):
            origin = TopometricPose(last, _LENGTH, Pose2(_LENGTH, 0, 0.3 * (-1) ** number))
            last = f"more {number}"
            save_route(replace(route, jpegs=jpegs, parent_edge=ParentEdge(last, origin)), folder / f"{last}.npz")
        for _ in records.take_in_files():
            pass
        with records.store.writing():
            for identity in records.entries:
                records.store.set_joined(identity)


def measure_sizes(sizes: list[float], progress: Progress) -> dict[str, Result]:
    results: dict[str, Result] = {}
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("route.csv").write_text(f"x,y\n{_LENGTH},0\n")
        (folder / "robot.toml").write_text(_CONFIG % 0)
        with running_service(folder), Client(folder / "robot.sock") as client:
            client.request("teach", name="hall")
            client.follow(folder / "route.csv")
            client.wait()
            client.request("finish")
            client.place("end")
        (folder / "robot.toml").write_text(_CONFIG % 2)
        for metres in sizes:
            progress(len(results) / len(sizes))
            _pad(folder / "routes", metres)
            results[f"{metres:g} m"] = _one_errand(folder)
    return results


def _one_errand(folder: Path) -> Result:
    with running_service(folder) as (process, _), Client(folder / "robot.sock") as client:
        while not client.status()["site"]:
            time.sleep(0.1)
        client.go("end")
        if (status := client.wait())["state"] != "arrived":
            raise Refused(f"the errand ended in {status['state']}: {status['reason']}")
        memory = resident_megabytes(process, "VmHWM")
    times = [tick.messages["/timing"]["compute_time"] for tick in Log(Path(status["log"])).ticks()]
    return {"loop_ms": 1000 * statistics.mean(times), "loop_mb": memory, "finding_s": _finding_time(folder)}


def _finding_time(folder: Path) -> float:
    """For one image, on a site that is open already."""
    route = load_route(folder / "routes/hall.npz")
    image = np.asarray(cv2.pyrUp(decompress(route.jpegs[4], route.rig)), np.uint8)
    with closing(Site(folder / "routes", Limits(), 0.2, 1.0)) as site:
        times = []
        for _ in range(2):
            started = time.perf_counter()
            if not site.search(Search(route.rig, route.T_route_world, image)).start:
                raise Refused("the robot did not find itself")
            times.append(time.perf_counter() - started)
    return times[-1]
