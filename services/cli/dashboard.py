"""`dashboard` and `report`."""

import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from services.cli.control import SocketOption
from services.cli.output import ConfigOption, JsonFlag, print_json, progress_bar, warn
from services.config.files import sockets

PORT = 8765


def dashboard(
    host: Annotated[str, typer.Option(help="0.0.0.0 to reach it from a phone; that needs a token.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = PORT,
    token: Annotated[str | None, typer.Option(envvar="TRAJSERVO_TOKEN", help="If not given, one is made.")] = None,
    floor_map: Annotated[Path | None, typer.Option("--map", help="A ROS map, to click goals on.")] = None,
    config: ConfigOption = None,
    socket: SocketOption = None,
) -> None:
    """Serve a live page of the running service, with a Stop button.

    Example: trajservo dashboard --map office.yaml
    """
    from services.cli.plan import robot_settings
    from services.dashboard.bridge import Bridge
    from services.dashboard.server import Dashboard

    paths = sockets(config, socket)
    path = next((path for path in paths if path.is_socket()), paths[0])
    bridge = Bridge(path, floor_map, robot_settings(config) if floor_map else None)
    for warning in bridge.map_picture["warnings"] if bridge.map_picture else ():
        warn(warning)
    with Dashboard(bridge, host, port, token) as server, suppress(KeyboardInterrupt):
        print(f"Open {server.url} (Ctrl-C ends it)", flush=True)
        server.serve_forever()


def live_demo(port: int) -> None:
    """The real service on a simulated robot, and the page."""
    from services.robot.install import config_text

    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder) / "robot.toml").write_text(config_text("sim", None))
        with subprocess.Popen([sys.executable, "-m", "services", "run", "--config", str(config)]) as service:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            try:
                dashboard(port=port, config=config)
            finally:
                service.terminate()


def report(
    log: Annotated[Path, typer.Argument(help="A log of the service or the simulator.")],
    out: Annotated[Path | None, typer.Option(help="The page to write.  [default: runs/NAME.html]")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write one self-contained HTML page about a run.

    Example: trajservo report runs/demo/run.mcap
    """
    from services.logs.reader import Log
    from services.logs.report import report_html
    from services.storage.files import write_text

    out = out or Path("runs") / f"{log.stem}.html"
    with progress_bar("Reading") as progress:
        write_text(out, report_html(Log(log), progress))
    print_json({"report": str(out)}) if as_json else print(f"Wrote {out}")
