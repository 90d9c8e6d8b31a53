"""The logged and the replayed commands, drawn over each other."""

from pathlib import Path

from matplotlib.figure import Figure

from services.logs.replay import Comparison
from services.storage.files import atomic_path


def plot_comparison(comparison: Comparison, path: Path) -> None:
    figure = Figure(figsize=(9, 5), dpi=110, layout="constrained")
    for column, (panel, label) in enumerate(
        zip(figure.subplots(2, sharex=True), ("speed (m/s)", "turn rate (rad/s)"), strict=True)
    ):
        panel.plot(comparison.t, comparison.logged[:, column], color="#f2b279", linewidth=3, label="logged")
        panel.plot(comparison.t, comparison.replayed[:, column], color="#14508c", linewidth=1, label="replayed")
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
    panel.set_xlabel("time (s)")
    panel.legend()
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
