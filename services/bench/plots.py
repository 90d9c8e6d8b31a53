"""Pictures of the papers' experiments."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from runtime.core.arrays import Floats
from services.storage.files import atomic_path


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


def plot_uvs(
    table: dict[str, dict[str, float]], planned: dict[str, Any], curves: dict[str, Floats], path: Path
) -> None:
    figure = Figure(figsize=(13, 4.2), dpi=100, layout="constrained")
    errors, rooms, tensor = figure.subplots(1, 3)
    for estimator in ("Geman-McClure", "Tukey", "least squares"):
        errors.semilogy(list(table), [row[estimator] for row in table.values()], "o", label=estimator, alpha=0.7)
    errors.tick_params(axis="x", rotation=70)
    errors.set(ylabel="Jacobian error / clean", title="Outliers")
    for name in ("direct", "planned"):
        rooms.plot(planned[f"{name}_room"], label=name)
    rooms.axhline(10, color="0.6", linestyle=":", label="margin")
    rooms.set(xlabel="frame", ylabel="pixels to the obstacle or border", title="Round a post")
    for name, curve in curves.items():
        if name.endswith("0.5 px"):
            tensor.semilogy(curve, label=name)
    tensor.set(xlabel="frame", ylabel="error (px)", title="Three views")
    for panel in (errors, rooms, tensor):
        panel.legend(fontsize="small")
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
