"""A plan from the command line's words, and its files."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hal.floor_maps import load_floor_map
from runtime.control.settings import FollowerSettings
from runtime.core.geometry import Pose2
from runtime.errors import InputError
from runtime.planning.grid import FloorMap
from runtime.planning.planner import Plan, plan_route
from runtime.trajectory.trajectory import Trajectory
from services.routes.pictures import BLUE, GREEN, ORANGE, draw_floor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROW_PERIOD = 5  # samples


@dataclass(frozen=True)
class Journey:
    floor: FloorMap
    start: Pose2
    plan: Plan
    warnings: list[str]


def parse_place(text: str, option: str, needs_yaw: bool) -> tuple[float, ...]:
    """X,Y,YAW in metres and radians, or with `deg` after the yaw."""
    cells = [cell.strip() for cell in text.lower().strip("()[] ").split(",")]
    plain = cells[-1].removesuffix("deg").removesuffix("°").removesuffix("rad")
    try:
        values = [float(cell) for cell in (*cells[:-1], plain if len(cells) == 3 else cells[-1])]
    except ValueError:
        values = []
    if len(values) not in ((3,) if needs_yaw else (2, 3)) or not all(map(math.isfinite, values)):
        raise InputError(f"{option} {text!r} is not X,Y{',YAW' if needs_yaw else '[,YAW]'}: write it as 2.5,1,90deg")
    if cells[-1].endswith(("deg", "°")):
        values[2] = math.radians(values[2])
    elif len(values) == 3 and plain == cells[-1] and abs(values[2]) > math.tau:
        raise InputError(f"{option}: yaw {values[2]:g} looks like degrees: write {plain}deg, or give radians")
    return tuple(values)


def plan_journey(path: Path, start: str | None, goal: str | None, settings: FollowerSettings) -> Journey:
    if not (start and goal):
        raise InputError("a map needs --start X,Y,YAW, where the robot now stands on it, and --goal X,Y[,YAW]")
    pose, end = Pose2(*parse_place(start, "--start", True)), parse_place(goal, "--goal", False)
    floor, warnings = load_floor_map(path)
    return Journey(floor, pose, plan_route(floor, pose, end, settings.robot_radius, settings.limits), warnings)


def timed_csv(route: Trajectory, start: Pose2) -> str:
    rows = np.vstack([route.samples[:-2:_ROW_PERIOD], route.samples[-1]])[:, :4]
    title = f"# In the robot's frame at its start, which is ({start.x:g} {start.y:g} {start.yaw:g}) on the map"
    return "\n".join([title, "t,x,y,yaw", *(",".join(f"{value:.5f}" for value in row) for row in rows)]) + "\n"


def draw_journey(journey: Journey, radius: float, figure: "Figure") -> None:
    from matplotlib.patches import Circle

    route, _, points, clearance = journey.plan
    draw_floor(journey.floor, axes := figure.subplots())
    axes.plot(*points.T, color=BLUE, linewidth=1.6)
    for index, label, colour in ((0, "start", GREEN), (-1, "goal", ORANGE)):
        (x, y), yaw = points[index], journey.start.yaw + route.yaw[index]
        axes.add_patch(Circle((x, y), radius, color=colour, alpha=0.7, label=label))
        axes.plot([x, x + 2.5 * radius * math.cos(yaw)], [y, y + 2.5 * radius * math.sin(yaw)], color=colour)
    (x0, y0), (x1, y1) = points.min(axis=0) - 4, points.max(axis=0) + 4
    axes.set(xlim=(x0, x1), ylim=(y0, y1))
    axes.set_title(f"{route.length:.1f} m in {route.duration:.0f} s, {100 * clearance:.0f} cm clear; grey is unknown")
    axes.legend()
