"""How soon the real service stops, on the wall's clock, while other clients send the largest legal requests."""

import json
import math
import multiprocessing
import socket
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from runtime.errors import Refused
from runtime.trajectory.rows import MAX_DURATION, MAX_LENGTH
from services.bench.endurance import running_service
from services.bench.runner import Progress, Result
from services.bench.wall_robot import PERIOD, RADIUS, open_commands
from services.client import MAX_LINE_BYTES, PROTOCOL_VERSION, Client

_CONFIG = """
camera = {{driver = "services.bench.wall_robot:WallCamera"}}
base = {{driver = "services.bench.wall_robot:WallBase", options = {{commands = "{commands}"}}}}
"""
_CASES = ("stop", "halt", "stop behind the client's own largest request")
_LONGEST_WAIT = 120.0


def _line(command: str, **fields: object) -> bytes:
    return json.dumps({"version": PROTOCOL_VERSION, "command": command, **fields}).encode() + b"\n"


def largest_request() -> bytes:
    """Round and round a circle: nearly as long, as slow and as many bytes as a route may be."""
    t = np.linspace(0, 0.99 * MAX_DURATION, MAX_LINE_BYTES // 32)
    angle = 0.99 * MAX_LENGTH / MAX_DURATION / RADIUS * (t - 1 + np.exp(-t))
    line = _line(
        "follow", timed=np.column_stack([t, RADIUS * np.sin(angle), RADIUS * (1 - np.cos(angle))]).round(4).tolist()
    )
    return line[:-2].ljust(MAX_LINE_BYTES - 2) + line[-2:]


def _flood(path: str, line: bytes) -> None:
    with suppress(OSError), socket.socket(socket.AF_UNIX) as channel:
        channel.connect(path)
        replies = channel.makefile("rb")
        while True:
            channel.sendall(line)
            replies.readline()


def _await(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + _LONGEST_WAIT
    while not condition():
        if time.monotonic() > deadline:
            raise Refused(f"the robot did not {what}: run it again on a quieter computer")
        time.sleep(0.05)


def time_stops(stops: int, flooders: int, progress: Progress) -> Result:
    line, delays, faults = largest_request(), {case: list[float]() for case in _CASES}, set()
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder, path = Path(name), f"{name}/robot.sock"
        (folder / "robot.toml").write_text(_CONFIG.format(commands=folder / "commands"))
        commands = open_commands(folder / "commands", "w+")
        stack.enter_context(running_service(folder))
        client, began = stack.enter_context(Client(path)), time.monotonic()
        for request in [line] * flooders + [_line("view")]:
            (flooder := multiprocessing.get_context("spawn").Process(target=_flood, args=(path, request))).start()
            stack.callback(flooder.kill)

        def is_cruising() -> bool:
            if (status := client.status())["state"] == "fault":
                faults.add(status["event"])
                client.reset()
            return bool(status["v"] > 0.15)

        for index in range(stops):
            case = _CASES[index % len(_CASES)]
            _await(is_cruising, "set off")
            time.sleep(PERIOD * index / stops)  # every phase of a frame
            with socket.socket(socket.AF_UNIX) as channel:
                channel.connect(path)
                channel.sendall(line * ("largest" in case))
                sent = time.monotonic()
                channel.sendall(_line(case.split()[0]))
                time.sleep(1.0)
            zeros = commands[(commands[:, 0] > sent) & ~commands[:, 1:].any(axis=1), 0]
            delays[case].append(float(zeros.min(initial=math.inf)) - sent)
            progress((index + 1) / stops)
        gaps, warnings = np.diff(commands[commands[:, 0] > began, 0]), client.status()["warnings"]
    return {
        "request_bytes": len(line),
        "worst_frames": {case: max(times) / PERIOD for case, times in delays.items() if times},
        "longest_gap_frames": float(gaps.max() / PERIOD),
        "faults": sorted(faults - {"halted"}),
        "warnings": warnings,
    }
