"""Pictures of the papers' experiments."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from runtime.arrays import Floats
from services.files import atomic_path


def plot_mirage(rolls: dict[str, Floats], sine: Floats, path: Path) -> None:
    figure = Figure(figsize=(12, 3.8), dpi=100, layout="constrained")
    along, roll, plan = figure.subplots(1, 3)
    for name, rows in rolls.items():
        style = "-" if "Mirage" in name else "--"
        along.plot(rows[:, 0], rows[:, 1], style, label=name)
        roll.plot(rows[:, 0], np.degrees(rows[:, 4]), style)
    along.set(xlabel="time (s)", ylabel="distance past the goal (m)", title="Rolled start")
    along.legend(fontsize="small")
    roll.set(xlabel="time (s)", ylabel="roll (deg)")
    plan.plot(*sine[:, 3:5].T, color="#f2b279", linewidth=4, label="reference")
    plan.plot(*sine[:, 1:3].T, color="#14508c", label="robot")
    plan.set(xlabel="x (m)", ylabel="y (m)", title="Sine path")
    plan.legend(fontsize="small")
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
