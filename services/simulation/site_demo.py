"""The whole story of a site, on the simulated robot."""

import math
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hal.sim.robot import SimRobot
from hal.sim.scene import FACE, Faces, box, footprints
from hal.sim.worlds import build_world
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, moved_points
from runtime.core.limits import Limits
from runtime.trajectory.trajectory import Trajectory
from services.simulation.scenario import Scenario
from services.simulation.site_robot import SiteRobot
from services.storage.files import atomic_path

_SEED, _LIMITS = 3, Limits(cruise_speed=0.5)
_SCENARIO = Scenario.model_validate({"follower": {"limits": _LIMITS}, "camera": {"rate_hz": 20}})
_KITCHEN, _CARRIED_TO, _BOX = Pose2(7, 1.5, math.pi / 2), Pose2(0.8, -0.3, -1.6), Pose2(4.3, 0.05, 0.3)
_LESSONS = (
    ("hall", Pose2(), [(5.5, 0, 0), _KITCHEN], "kitchen"),
    (
        "side",
        _KITCHEN,
        [(0.5, 0.0, 0.0), (1.5, 1, math.pi / 2), (1.5, 3, math.pi / 2), (0, 4.5, math.pi), (-3.5, 4.5, math.pi)],
        "desk",
    ),
)
_COLOURS = ("#14508c", "#1f7a45")


def run_site_demo(out: Path, say: Callable[[str], None]) -> dict[str, Any]:
    routes = [Trajectory.from_waypoints(waypoints, _LIMITS) for _, _, waypoints, _ in _LESSONS]
    paths = [moved_points(lesson[1], route.samples[:, 1:3]) for lesson, route in zip(_LESSONS, routes, strict=True)]
    room = [_BOX[:2] + 0.6 * np.array([(0, -1), (0, 1)])]
    scene, things = build_world("office", np.vstack([*paths, *room]), _SEED), list[Faces]([np.zeros(0, FACE)])
    parts = _SCENARIO.T_base_camera, _SCENARIO.camera, _SCENARIO.body, _SCENARIO.base
    sim, errands = SimRobot(scene, _SEED, *parts, lambda _: things[-1]), list[dict[str, Any]]()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(sim),
        closing(SiteRobot(sim, _SCENARIO.setup(), Path(folder))) as robot,
    ):
        places, trails = {"dock": robot.place("dock")}, list[list[Pose2]]()
        for (name, _, _, place), route in zip(_LESSONS, routes, strict=True):
            say(f"Teaching the route {name}, and naming its end {place}.")
            robot.teach(name, route)
            places[place] = robot.place(place)

        def go(name: str) -> None:
            trails.append([])
            robot.watch = lambda _: trails[-1].append(sim.body.pose)
            outcome, (x, y, yaw) = robot.go(name), places[name].inverse() @ sim.body.pose
            robot.watch = lambda _: None
            errands.append(
                {"place": name, "outcome": outcome, "error": math.hypot(x, y), "error_deg": abs(math.degrees(yaw))}
            )
            say(
                f"  {outcome}, {100 * math.hypot(x, y):.1f} cm and {abs(math.degrees(yaw)):.1f} degrees from the place."
            )

        say("go dock: it turns off where the routes cross, and drives both against the way they were taught.")
        go("dock")
        say("It is switched off and carried. The light changes, and someone leaves a box in the hall.")
        sim.body.put(_CARRIED_TO)
        sim.camera.change_scene(scene, _SEED + 1)
        things.append(box(_BOX, (0.3, 0.3, 0.3), scene.obstacle_material))
        robot.restart()
        say("go kitchen: it looks around to find itself, and steers round the box.")
        go("kitchen")
    _draw(out / "site.png", scene.footprints(), footprints(things[-1]), paths, places, trails)
    return {"errands": errands, "picture": str(out / "site.png")}


def _draw(
    path: Path, walls: Floats, parcel: Floats, taught: list[Floats], places: dict[str, Pose2], trails: list[list[Pose2]]
) -> None:
    figure = Figure(figsize=(9, 6), dpi=110, layout="constrained")
    panel, points = figure.subplots(), np.vstack(taught)
    panel.add_collection(LineCollection(list(walls), colors="0.55", linewidths=1, label="furniture"))
    panel.add_collection(LineCollection(list(parcel), colors="#b3261e", linewidths=2, label="a box, left later"))
    panel.add_collection(LineCollection(taught, colors="#f2d2b0", linewidths=9, label="taught routes"))
    for trail, colour, label in zip(trails, _COLOURS, ("go dock", "go kitchen, after being carried"), strict=True):
        panel.plot(*np.array(trail)[:, :2].T, color=colour, linewidth=1.6, label=label, marker="o", markevery=[0])
    for name, (x, y, yaw) in places.items():
        panel.arrow(x, y, 0.25 * math.cos(yaw), 0.25 * math.sin(yaw), width=0.04, color="#d9730d", zorder=3)
        panel.annotate(name, (x, y), (10, 10), textcoords="offset points", fontsize="large", fontweight="bold")
    (x0, y0), (x1, y1) = points.min(axis=0) - 1, points.max(axis=0) + 1.2
    panel.set(xlim=(x0, x1), ylim=(y0, y1), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
