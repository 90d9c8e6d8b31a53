"""The commands that talk to a running service, and `halt`. None of them imports anything heavy."""

import signal
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from runtime.errors import Refused
from services.cli.output import (
    ConfigOption,
    GoalOption,
    JsonFlag,
    RelativeFlag,
    RouteArgument,
    StartOption,
    TopicOption,
    WithinOption,
    announce_route,
    is_map,
    print_json,
    print_rows,
    progress_bar,
    warn,
)
from services.client import Client, route_fields
from services.config.files import sockets
from services.robot.halting import halt_robot, tell_services

DetourFlag = Annotated[bool, typer.Option("--detour", help="It may leave the route to get round an obstacle.")]
SocketOption = Annotated[Path | None, typer.Option(help="The service's socket, if not the one of robot.toml.")]


def connect(config: Path | None, socket: Path | None) -> Client:
    *others, last = sockets(config, socket)
    for path in others:
        with suppress(ConnectionError):
            return Client(path)
    return Client(last)


def show(status: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(status)
        return
    rows = {"state": status["state"] + ", and planning" * status.get("planning", False), "reason": status["reason"]}
    if mission := status.get("mission"):
        rows["mission"] = "{id}, {kind}: {state}".format(**mission)
    if errand := status.get("errand"):
        rows["errand"] = f"{errand['reached']} places reached" + (f", next {errand['next']}" if errand["next"] else "")
    elif route := status["route"]:
        rows["route"] = f"{route['time']:.1f} of {route['duration']:.1f} s, {route['length']:.1f} m long"
    rows["state"] += ", by reckoning" * status.get("reckoning", False)
    if status.get("loop_ms"):
        rows["command"] = f"{status['v']:.2f} m/s, {status['omega']:.2f} rad/s"
        rows["camera"] = f"{status['features']} landmarks, {status['loop_ms']:.1f} ms from image to command"
    rows |= {"battery": status.get("battery_volts") and f"{status['battery_volts']:.1f} V", "log": status.get("log")}
    print_rows({label: value for label, value in rows.items() if value})
    for warning in status["warnings"]:
        warn(warning)


def follow(
    route: RouteArgument,
    start: StartOption = None,
    goal: GoalOption = None,
    relative: RelativeFlag = False,
    within: WithinOption = None,
    topic: TopicOption = None,
    detour: DetourFlag = False,
    wait: Annotated[bool, typer.Option(help="Stay until the route ends. The robot stops if this command dies.")] = True,
    config: ConfigOption = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Drive a route, from where the robot is now. Ctrl-C stops the robot.

    Example: trajservo follow route.csv
    """
    given: str | list[tuple[float, ...]] = route
    with connect(config, socket) as client:
        client.announce()
        if is_map(route, start, goal, within):
            from services.cli.plan import robot_settings
            from services.routes.journeys import plan_journey

            journey = plan_journey(Path(route), start, goal, robot_settings(config))
            given = journey.plan.waypoints
            for warning in journey.warnings:
                warn(warning)
        fields = route_fields(given, relative=relative, within=within, topic=topic)
        # On a connection of its own, so that a stop in the meantime still beats the announced request.
        with Client(client.path) as other:
            announce_route(other.request("check", **fields)["summary"])
        fields |= {"detour": detour, "stop_on_disconnect": wait}
        status = drive(client, lambda: client.request("follow", **fields)["status"], wait)
    finish_with(status, as_json)


def finish_with(status: dict[str, Any], as_json: bool) -> None:
    show(status, as_json)
    raise typer.Exit(0 if status["state"] in ("arrived", "following", "holding") else 1)


def drive(client: Client, start: Callable[[], dict[str, Any]], wait: bool = True) -> dict[str, Any]:
    """Gives the last status. After Ctrl-C, that is never `arrived`."""
    # Noted, not raised: an exception in the middle of a reply would put the connection out of step.
    interrupts: list[int] = []

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        # On a connection of its own, since this one may be waiting for an answer. `watch` reports a failure.
        with suppress(ConnectionError, Refused), Client(client.path) as other:
            other.stop()

    # Until the route has started, Ctrl-C ends this process, and the service drops the request.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    status = start()
    signal.signal(signal.SIGINT, interrupt)
    route_id, reported = status["route"]["id"], {"", "planning", "finding", "waiting"}

    def watch(status: dict[str, Any]) -> None:
        if interrupts:
            client.stop()
        if status["route"]["id"] != route_id:
            raise Refused("another client replaced the route")
        progress(status["route"]["time"] / status["route"]["duration"])
        if status["state"] == "holding" and status["event"] not in reported:
            reported.add(status["event"])
            warn(f"holding: {status['reason']}")

    if wait or interrupts:
        with progress_bar("Driving") as progress:
            status = client.wait(watch)
    return status | {"state": "idle"} if interrupts and status["state"] == "arrived" else status


def dock(config: ConfigOption = None, socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Drive up to the ChArUco board or ArUco markers in view, as robot.toml's [dock] describes them.

    Example: trajservo dock
    """
    with connect(config, socket) as client:
        status = drive(client, client.dock)
    finish_with(status, as_json)


def status(config: ConfigOption = None, socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Show what the robot is doing, and why.

    Example: trajservo status --json
    """
    with connect(config, socket) as client:
        show(client.status(), as_json)


def stop(config: ConfigOption = None, socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """End whatever moves the robot or is about to: a route, its planning, or driving by hand.

    Example: trajservo stop
    """
    if not (statuses := tell_services("stop", config, socket)):
        raise Refused(f"no service answers on {sockets(config, socket)[-1]}: if the robot moves, run trajservo halt")
    show(statuses[0], as_json)


def pause(config: ConfigOption = None, socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Brake, and keep the route.

    Example: trajservo pause
    """
    with connect(config, socket) as client:
        show(client.pause(), as_json)


def resume(config: ConfigOption = None, socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Go on after a pause.

    Example: trajservo resume
    """
    with connect(config, socket) as client:
        show(client.resume(), as_json)


def reset(config: ConfigOption = None, socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Clear a halt, or a fault whose cause is gone. The robot stays where it is.

    Example: trajservo reset
    """
    with connect(config, socket) as client:
        show(client.reset(), as_json)


def halt(
    config: ConfigOption = None,
    driver: Annotated[
        str | None, typer.Option(help="kobuki, create2, roboclaw, arduino or ros2: needs no robot.toml.")
    ] = None,
    port: Annotated[str | None, typer.Option(help="The serial port, if not the usual one.")] = None,
) -> None:
    """Send zero speed straight to the base's port. A running service then refuses to move until: trajservo reset

    Example: trajservo halt --driver kobuki --port /dev/ttyUSB0
    """
    halt_robot(config, driver, port)
