"""The picture of a run: planned against driven path, with the errors and commands beside it."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from services.simulation.metrics import score, tracking_errors
from services.simulation.trial import Trial
from services.storage.files import atomic_path

_MARGIN = 1.2


def plot_trial(trial: Trial, title: str, path: Path) -> None:
    samples, route, metrics = trial.samples, trial.route, score(trial)
    figure = Figure(figsize=(11, 5.2), dpi=110, layout="constrained")
    axes = figure.subplot_mosaic([["plan", name] for name in ("error", "command", "count")], width_ratios=[1.2, 1])
    summary = f"{trial.state}, ALE {100 * metrics['ale']:.2f} cm, TE {100 * metrics['te']:.2f} cm"
    figure.suptitle(f"{title}: {summary}", parse_math=False)

    plan = axes["plan"]
    plan.plot(route.x, route.y, color="#f2b279", linewidth=5, label="planned", solid_capstyle="round")
    plan.plot(samples["x"], samples["y"], color="#14508c", linewidth=1.3, label="driven")
    plan.plot(0, 0, "o", color="#14508c", label="start")
    plan.plot(*trial.final_pose[:2], "s", color="#14508c", label="stop")
    plan.add_collection(LineCollection(list(trial.scene.footprints()), colors="0.65", linewidths=1), autolim=False)
    plan.update_datalim(plan.dataLim.padded(_MARGIN).get_points())
    plan.set_aspect("equal", adjustable="datalim")
    plan.set(xlabel="x (m)", ylabel="y (m)")
    plan.legend(ncols=4, loc="lower center", fontsize="small")

    t, (ahead, left) = samples["t"], tracking_errors(trial)
    for name, label, curves in (
        ("error", "error (cm)", {"sideways": 100 * left, "along": 100 * ahead}),
        ("command", "command", {"speed (m/s)": samples["v"], "turn rate (rad/s)": samples["omega"]}),
        ("count", "landmarks", {"tracked": samples["features"]}),
    ):
        panel = axes[name]
        for legend, values in curves.items():
            panel.plot(t, values, label=legend, linewidth=1.1)
        if np.any(samples["is_holding"]):
            where, across = samples["is_holding"].tolist(), panel.get_xaxis_transform()
            panel.fill_between(t, 0, 1, where=where, transform=across, color="0.88", label="holding")
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
        panel.legend(ncols=3, fontsize="small", loc="lower right", bbox_to_anchor=(1, 0.95), frameon=False)
    axes["count"].set(xlabel="time (s)", ylim=(0, None))
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
