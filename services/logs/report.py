"""One run as one HTML page that needs nothing else."""

import base64
import io
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape

import cv2
import numpy as np
from matplotlib.figure import Figure

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, moved_points
from runtime.errors import InputError
from services.logs.coding import Message
from services.logs.reader import Log, LoggedTick

_MOST_PICTURES = 30
_MOST_EVENTS = 500
_MOST_MISSIONS = 10  # the last ones
_SAME_WARNING = 3.0  # seconds; after a longer pause it is listed again
_COLUMNS = ("t", "x", "y", "along", "sideways", "v", "omega", "features", "compute_ms", "is_stopped")
_STYLE = """body{font:16px/1.4 system-ui,sans-serif;color:#1c2530;max-width:1100px;margin:auto;padding:1rem}
h1,td{overflow-wrap:anywhere}img{max-width:100%}table{border-collapse:collapse}td img{width:320px}
td:first-child{white-space:nowrap}
th,td{padding:.35rem 1rem .35rem 0;text-align:left;vertical-align:top;border-top:1px solid #dde}"""


@dataclass
class _Run:
    rows: list[tuple[float, ...]] = field(default_factory=list)
    planned: list[Floats] = field(default_factory=list)
    events: list[tuple[float, str, str, str]] = field(default_factory=list)  # time, kind, cause, picture
    missions: dict[int, Message] = field(default_factory=dict)  # the last word on each
    ending: str = ""


def report_html(log: Log, progress: Callable[[float], None] = lambda _: None) -> str:
    run = _read(log, progress)
    if not run.rows:
        raise InputError(f"{log.path} was cut off before its first tick: use another log")
    table = dict(zip(_COLUMNS, np.transpose(run.rows), strict=True))
    errors = np.hypot(table["along"], table["sideways"])
    steps = np.hypot(np.diff(table["x"]), np.diff(table["y"]))
    errors = errors[np.isfinite(errors)]
    facts = {
        "Ended": run.ending,
        **dict(map(_mission_fact, list(run.missions.values())[-_MOST_MISSIONS:])),
        "Driven": f"{np.nansum(steps):.1f} m in {table['t'][-1]:.1f} s, by {log.setup.controller}",
        "Error by its own estimate": f"{100 * errors.mean():.2f} cm on average, {100 * errors.max():.1f} cm at most"
        if len(errors)
        else "none",
        "Image to command": "median {:.1f} ms, 99 % within {:.1f} ms".format(
            *np.percentile(table["compute_ms"], [50, 99])
        ),
        "Mount": "calibrated" if log.setup.calibration else "not calibrated",
    }
    events = "".join(
        f"<tr><td>{t:.2f}&nbsp;s<th>{escape(kind)}<td>{escape(cause)}<td>{picture}"
        for t, kind, cause, picture in run.events
    )
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(log.path.name)}</title><style>{_STYLE}</style><h1>{escape(log.path.name)}</h1><table>"
        + "".join(f"<tr><th>{escape(name)}<td>{escape(value)}" for name, value in facts.items())
        + f"</table>{_figure(table, run.planned)}<h2>Holds, faults and warnings</h2>"
        + (f"<table>{events}</table>" if events else "<p>None.</p>")
        + ("<p>The log holds no images; log.images = true keeps them.</p>" if events and not log.has_images else "")
        + "</html>\n"
    )


def _read(log: Log, progress: Callable[[float], None]) -> _Run:
    run = _Run()
    start = math.nan
    warned_at: dict[str, float] = {}
    before = ""
    T_log_odom: Pose2 | None = None
    for tick in log.ticks():
        state, timing, command = (tick.messages[topic] for topic in ("/state", "/timing", "/command"))
        start = timing["now"] if math.isnan(start) else start
        t = timing["now"] - start
        pose = Pose2(*state.get("odom", (math.nan,) * 3))
        if not T_log_odom and "odom" in state:
            T_log_odom = pose.inverse()
        if T_log_odom and "/plan" in tick.messages:
            run.planned.append(moved_points(T_log_odom, np.reshape(tick.messages["/plan"]["poses"], (-1, 3))[:, :2]))
        run.missions |= {mission["id"]: mission for mission in tick.missions}
        features = len(tick.messages["/features"]["ids"]) if "/features" in tick.messages else 0
        figures = command["v"], command["omega"], features, 1000 * timing["compute_time"], bool(state["event"])
        run.rows.append((t, *((T_log_odom or Pose2()) @ pose)[:2], *state.get("error", (math.nan,) * 2), *figures))

        if state["event"] not in ("", before) and len(run.events) < _MOST_EVENTS:
            picture = _picture(tick) if len(run.events) < _MOST_PICTURES else ""
            run.events.append((t, "hold" if state["state"] == "holding" else state["state"], state["reason"], picture))
        for warning in state["warnings"]:
            kind = warning[:14]  # the rest of it holds a changing value
            if t - warned_at.get(kind, -math.inf) > _SAME_WARNING and len(run.events) < _MOST_EVENTS:
                run.events.append((t, "warning", warning, ""))
            warned_at[kind] = t
        before = state["event"]
        run.ending = f"{state['state']} {state['reason']}".strip()
        progress(tick.share)
    return run


def _mission_fact(mission: Message) -> tuple[str, str]:
    title = mission["title"]
    return title[0].upper() + title[1:], ": ".join(filter(None, (mission["state"], mission["reason"])))


def _image_tag(kind: str, data: bytes, description: str) -> str:
    return f'<img alt="{description}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'


def _picture(tick: LoggedTick) -> str:
    frame = tick.frame()
    return _image_tag("jpeg", cv2.imencode(".jpg", frame.left)[1].tobytes(), "The camera then") if frame else ""


def _figure(table: dict[str, Floats], planned: list[Floats]) -> str:
    figure = Figure(figsize=(11, 6.5), dpi=100, layout="constrained")
    panels = {
        "error (cm)": {name: 100 * table[name] for name in ("sideways", "along")},
        "command": {"speed (m/s)": table["v"], "turn rate (rad/s)": table["omega"]},
        "features": {"": table["features"]},
        "loop (ms)": {"": table["compute_ms"]},
    }
    axes = figure.subplot_mosaic([["plan", name] for name in panels])
    for index, path in enumerate(planned):
        axes["plan"].plot(*path.T, color="#f2b279", linewidth=5, label="" if index else "planned")
    axes["plan"].plot(table["x"], table["y"], color="#14508c", linewidth=1.3, label="estimated")
    axes["plan"].set(xlabel="x (m)", ylabel="y (m)", aspect="equal", adjustable="datalim")
    axes["plan"].legend()
    for label, curves in panels.items():
        panel = axes[label]
        for name, values in curves.items():
            panel.plot(table["t"], values, label=name, linewidth=1)
        stopped = (table["is_stopped"] > 0).tolist()
        across = panel.get_xaxis_transform()
        panel.fill_between(table["t"], 0, 1, where=stopped, transform=across, color="0.88")
        panel.set(ylabel=label, xlim=(0, max(table["t"][-1], 0.1)))
        if len(curves) > 1:
            panel.legend(ncols=2, fontsize="small", loc="lower right", bbox_to_anchor=(1, 0.95), frameon=False)
    panel.set_xlabel("time (s); grey is a hold or a fault")
    figure.savefig(buffer := io.BytesIO(), format="png")
    return _image_tag("png", buffer.getvalue(), "Path, errors, commands, features and timing")
