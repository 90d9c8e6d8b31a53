"""Means with their intervals, as a table and as box plots. A failed run stays in every figure."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import t as student

from services.bench.runner import Result
from services.storage.files import atomic_path

# The metric, its heading, its factor from SI, and its decimals.
_COLUMNS = (
    ("ale", "ALE cm", 100, 2),
    ("ate", "ATE cm", 100, 2),
    ("te", "TE cm", 100, 2),
    ("max_error", "Max cm", 100, 1),
    ("effort", "Effort", 1, 2),
    ("roughness", "Roughness", 1, 3),
    ("replenishments", "Replen./m", 1, 2),
)
_WITH_INTERVAL = ("ale", "ate", "te")


def grouped(results: Sequence[Result]) -> dict[str, dict[str, list[Result]]]:
    groups: dict[str, dict[str, list[Result]]] = {}
    for result in results:
        groups.setdefault(result["group"], {}).setdefault(result["label"], []).append(result)
    return groups


def mean_and_interval(values: Sequence[float]) -> dict[str, float | None]:
    """The interval is the half-width at 95 %, by Student's t."""
    count = len(values)
    interval = student.ppf(0.975, count - 1) * np.std(values, ddof=1) / math.sqrt(count) if count > 1 else None
    return {"mean": float(np.mean(values)), "interval": interval and float(interval), "worst": max(values)}


def summarise(results: Sequence[Result]) -> list[dict[str, Any]]:
    return [
        {"group": group, "label": label, "runs": len(runs), "failures": sum(run["state"] != "arrived" for run in runs)}
        | {name: mean_and_interval([run[name] for run in runs]) for name, *_ in _COLUMNS}
        for group, labels in grouped(results).items()
        for label, runs in labels.items()
    ]


def markdown_table(rows: Sequence[Sequence[object]]) -> str:
    """The first row is the heading."""
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]]) + "\n"


def summary_table(summary: Sequence[dict[str, Any]]) -> str:
    rows = [["Group", "", "Arrived", *(heading for _, heading, *_ in _COLUMNS), "Worst TE cm"]]
    for before, row in zip([{}, *summary], summary, strict=False):
        cells = [row["group"] * (row["group"] != before.get("group")), row["label"]]
        cells.append(f"{row['runs'] - row['failures']}/{row['runs']}")
        for name, _, scale, digits in _COLUMNS:
            interval = row[name]["interval"] if name in _WITH_INTERVAL else None
            cells.append(f"{scale * row[name]['mean']:.{digits}f}" + (f" ± {scale * interval:.2f}" if interval else ""))
        rows.append([*cells, f"{100 * row['te']['worst']:.1f}"])
    return markdown_table(rows)


def plot_boxes(results: Sequence[Result], path: Path) -> None:
    groups = grouped(results)
    figure = Figure(figsize=(max(3.3 * len(groups), 7), 6.5), dpi=100, layout="constrained")
    panels = figure.subplots(2, len(groups), sharey="row", sharex="col", squeeze=False)
    for column, (group, labels) in zip(panels.T, groups.items(), strict=True):
        for panel, metric in zip(column, ("ale", "te"), strict=True):
            panel.boxplot([[100 * run[metric] for run in runs] for runs in labels.values()], showfliers=False)
            for position, runs in enumerate(labels.values(), 1):
                for run in runs:
                    style = ("o", "#14508c") if run["state"] == "arrived" else ("x", "#c0392b")
                    panel.plot(position, 100 * run[metric], style[0], color=style[1], markersize=4, alpha=0.6)
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter("{x:g}")
            panel.grid(axis="y", alpha=0.3)
        column[0].set_title(group)
        column[1].set_xticks(range(1, len(labels) + 1), list(labels), rotation=40, ha="right")
    panels[0, 0].set_ylabel("ALE (cm)")
    panels[1, 0].set_ylabel("TE (cm); a cross did not arrive")
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
