"""Drawings of routes, maps and calibrations. Matplotlib is loaded only when one is made."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hal.stereo.rectify import Rectifier
from runtime.core.arrays import Floats
from runtime.planning.grid import FloorMap
from runtime.trajectory.summary import drawn_lines, largest_swing, stop_rows
from runtime.trajectory.trajectory import Trajectory
from services.storage.files import atomic_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, GREEN, ORANGE, RED, GREY = "#14508c", "#2e8b57", "#d9730d", "#b3261e", "#8a94a0"
_VISIBLE_SWING = 0.05  # m


def save_picture(draw: Callable[["Figure"], None], path: Path) -> None:
    from matplotlib.figure import Figure

    draw(figure := Figure(figsize=(9, 7), dpi=110, layout="constrained"))
    with atomic_path(path) as temporary:
        figure.savefig(temporary, bbox_inches="tight")


def draw_route(route: Trajectory, title: str, figure: "Figure") -> None:
    above, speeds = figure.subplots(2, height_ratios=(4, 1))
    above.plot(*drawn_lines(route).T, ".--", color=GREY, linewidth=0.8, markersize=5, label="as given")
    above.plot(route.x, route.y, color=BLUE, linewidth=1.8, label="as driven")
    if (is_reversing := route.v < -1e-3).any():
        above.plot(np.where(is_reversing, route.x, np.nan), route.y, color=RED, linewidth=3, label="in reverse")
    if stops := stop_rows(route):
        above.plot(route.x[stops], route.y[stops], "s", color=RED, label="stop")
    swing, where = largest_swing(route)
    if swing > _VISIBLE_SWING:
        above.plot(*where, "x", color=RED, markersize=9, label=f"swing of {swing:.2f} m")
    for at, label, colour in ((0, "start", GREEN), (-1, "end", ORANGE)):
        above.plot(route.x[at], route.y[at], "o", color=colour, label=label)
        facing = np.cos(route.yaw[at]), np.sin(route.yaw[at])
        above.quiver(route.x[at], route.y[at], *facing, color=colour, scale=18, width=0.005, zorder=3)
    above.set(xlabel="x, forward (m)", ylabel="y, left (m)")
    above.set_title(title.replace(": ", "\n", 1), fontsize=10, parse_math=False)
    above.set_aspect("equal", "datalim")
    above.margins(0.12)
    speeds.plot(route.t, route.v, color=BLUE, label="speed (m/s)")
    speeds.plot(route.t, route.omega, color=ORANGE, label="turn rate (rad/s)")
    speeds.set_xlabel("time (s)")
    for axes in (above, speeds):
        axes.grid(alpha=0.3)
        axes.legend(fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))


def draw_floor(floor: FloorMap, axes: "Axes") -> None:
    from matplotlib.transforms import Affine2D

    height, width = np.multiply(floor.free.shape, floor.resolution)
    placing = Affine2D().rotate(floor.origin.yaw).translate(*floor.origin[:2]) + axes.transData
    shades = np.where(floor.free, 255, np.where(floor.occupied, 30, 205)).astype(np.uint8)
    axes.imshow(shades, "gray", vmin=0, vmax=255, origin="lower", extent=(0, width, 0, height), transform=placing)
    axes.set(xlabel="x (m)", ylabel="y (m)", facecolor="#cdcdcd")


def draw_map(floor: FloorMap, title: str, figure: "Figure") -> None:
    draw_floor(floor, axes := figure.subplots())
    height, width = floor.free.shape
    x, y = floor.points(np.array([[0, 0], [0, height], [width, 0], [width, height]]) - 0.5).T
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), title=f"{title} (grey)")
    axes.grid(alpha=0.3)


def draw_stereo(rectifier: Rectifier, view: str, figure: "Figure") -> None:
    width, height = rectifier.rig.width, rectifier.rig.height
    figure.set_size_inches(10, 5 * height / width + 0.8)
    figure.suptitle(f"Where the rectified view, {view}, lies in each camera's picture")
    for side, axes in enumerate(figure.subplots(1, 2)):
        sources = rectifier.sources(side)
        for lines in (sources, sources.swapaxes(0, 1)):
            axes.plot(*lines[np.linspace(0, len(lines) - 1, 9).astype(int), ::4].T, color=BLUE, linewidth=0.9)
        axes.set(xlim=(0, width), ylim=(height, 0), aspect="equal", title=("left", "right")[side], facecolor="#e6e9ee")


def draw_mount(T_base_camera: Floats, track_width: float, figure: "Figure") -> None:
    figure.set_size_inches(10, 5)
    place, view = T_base_camera[:3, 3], T_base_camera[:3, 2]
    above, aside = figure.subplots(1, 2)
    above.plot([0, 0], [-track_width / 2, track_width / 2], "s-", color=GREY, label="wheels")
    aside.plot([-0.2, 0.5], [0, 0], color=GREY, label="floor")
    for axes, up, name in ((above, 1, "y, left (m)"), (aside, 2, "z, up (m)")):
        axes.plot(place[0], place[up], "o", color=BLUE, label="left camera")
        axes.plot(*np.array([place, place + 0.3 * view])[:, [0, up]].T, color=BLUE, label="its axis")
        axes.set(xlabel="x, forward (m)", ylabel=name)
        axes.set_aspect("equal", "datalim")
        axes.grid(alpha=0.3)
        axes.legend()
