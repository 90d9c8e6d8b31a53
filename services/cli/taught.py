"""`teach`, `repeat` and `export-xfeat`."""

import select
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from runtime.errors import Refused
from services.cli import keyboard
from services.cli.control import DetourFlag, SocketOption, connect, drive, finish_with
from services.cli.output import ConfigOption, JsonFlag, print_json, print_rows, warn
from services.client import Client

Name = Annotated[str, typer.Argument(help="The taught route's name.")]


def teach(
    name: Name,
    push: Annotated[bool, typer.Option("--push", help="You move the robot by hand. Enter saves.")] = False,
    route: Annotated[str | None, typer.Option(help="Drive this route file or named route, and save it.")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace a route of this name. The old one is kept.")
    ] = False,
    retry: Annotated[bool, typer.Option("--retry", help="Save the last lesson, if saving it failed.")] = False,
    config: ConfigOption = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Record a route with its landmarks, while you drive the robot by keyboard. The service must be running.

    Example: trajservo teach kitchen
    """
    with connect(config, socket) as client:
        if retry:
            taught = client.request("finish", name=name)["taught"]
        else:
            client.request("teach", name=name, replace=replace)
            is_whole = _along(client, route) if route else _by_hand(client, push)
            taught = client.request("finish", unfinished=not is_whole)["taught"]
    if taught["cut_short"]:
        warn(f"only the first {taught['length']:.1f} m are saved, in {taught['file']}: {taught['cut_short']}")
    if as_json:
        print_json(taught)
    else:
        rows = {"taught": f"{taught['length']:.1f} m, {taught['landmarks']} landmarks", "file": taught["file"]}
        print_rows(rows | ({"old route": taught["replaced"]} if taught["replaced"] else {}))
    raise typer.Exit(1 if taught["cut_short"] else 0)


def _along(client: Client, route: str) -> bool:
    status = drive(client, lambda: client.follow(route))
    if status["reason"]:
        warn(status["reason"])
    return bool(status["state"] == "arrived")


def _by_hand(client: Client, is_pushed: bool) -> bool:
    """Gives whether the user finished the lesson, and did not interrupt it."""
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    if is_pushed:
        warn("move the robot along the route, then press Enter")
        while not (interrupts or select.select([sys.stdin], [], [], 0.2)[0]):
            _show_progress(client, "")
    else:
        with keyboard.keys() as newest_key:
            warn(keyboard.HELP)
            while (key := newest_key(0.2)) != "\n" and not interrupts:
                _show_progress(client, key)
    print(file=sys.stderr)
    return not interrupts


def _show_progress(client: Client, key: str) -> None:
    v, omega = keyboard.speeds_for(key)
    try:
        status = client.request("drive", v=v, omega=omega)["status"] if key else client.status()
    except Refused as refusal:
        status = client.status() | {"reason": refusal}
    print(f"\r\x1b[K{status['taught_length'] or 0:.1f} m  {status['reason']}"[:120], end="", file=sys.stderr)


def repeat(
    name: Name,
    laps: Annotated[int, typer.Option(min=1, max=10_000, help="For a route that ends where it starts.")] = 1,
    detour: DetourFlag = False,
    config: ConfigOption = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the robot on a taught route, and drive the rest of it. It does not move unless it is sure.

    Example: trajservo repeat kitchen
    """
    with connect(config, socket) as client:
        for _ in range(laps):
            if (status := drive(client, lambda: client.repeat(name, detour=detour)))["state"] != "arrived":
                break
    finish_with(status, as_json)


def export_xfeat(out: Annotated[Path, typer.Option(help="The ONNX file to write.")] = Path("xfeat.onnx")) -> None:
    """Export the learned features that bench places compares with. This needs torch.

    Example: trajservo export-xfeat --out xfeat.onnx
    """
    from services.taught import export

    export.export_xfeat(out)
    print(f"Wrote {out}. Compare with it by: trajservo bench places RECORDING --model {out}")
