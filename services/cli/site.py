"""`place`, `go`, `where`, `places` and `routes`."""

import math
from typing import Annotated, Any

import typer

from runtime.errors import InputError
from services.cli.control import SocketOption, connect, drive, finish_with
from services.cli.output import ConfigOption, JsonFlag, print_json, print_rows, warn
from services.client import Client

Rename = Annotated[tuple[str, str] | None, typer.Option(metavar="OLD NEW", help="Give one another name.")]


def place(
    name: Annotated[str, typer.Argument(help="Any text of up to 60 characters.")],
    replace: Annotated[bool, typer.Option("--replace", help="Move a place of this name here.")] = False,
    config: ConfigOption = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Name the pose where the robot stands, before, during or after teaching.

    Example: trajservo place kitchen
    """
    with connect(config, socket) as client:
        named = client.place(name, replace=replace)
        is_taught = client.status().get("taught_length") is not None
    if not (named["is_joined"] or is_taught):
        warn("no taught route leads here yet: teach one from here, or to here")
    print_json(named) if as_json else print(f"This is now {named['name']}.")


def go(
    places: Annotated[list[str], typer.Argument(metavar="PLACE...", help="In the order to visit them.")],
    wait: Annotated[float, typer.Option(min=0, metavar="SECONDS", help="Stay so long at each place.")] = 0.0,
    loops: Annotated[int, typer.Option(min=0, help="Visit them all so many times. 0 goes on until a stop.")] = 1,
    detach: Annotated[bool, typer.Option("--detach", help="Return at once, and let the robot go on alone.")] = False,
    config: ConfigOption = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Drive to named places by the shortest taught way. If the robot is unsure, it first turns to look around.

    Example: trajservo go kitchen desk --wait 30 --loops 2
    """
    with connect(config, socket) as client:
        status = drive(
            client, lambda: client.go(*places, wait=wait, loops=loops, stop_on_disconnect=not detach), not detach
        )
    finish_with(status, as_json)


def where(config: ConfigOption = None, socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Say where on the site the robot is. It does not move. The exit code is 1 if it is unsure.

    Example: trajservo where
    """
    with connect(config, socket) as client:
        found = client.where()
    if as_json:
        print_json(found)
    elif not found["is_known"]:
        print("The robot is not sure where it is. On trajservo go, it will turn to look around.")
    else:
        route, nearest, (x, y, yaw) = found["route"], found["nearest"], found["pose"]
        rows = (
            {"at": found["place"]}
            if found["place"]
            else {"near": nearest and "{name}, {distance:.1f} m away".format(**nearest)}
        )
        rows["route"] = route and "{name}, {along:.1f} m along it and {offset:.2f} m beside it".format(**route)
        rows["on the picture"] = f"x {x:.2f} m, y {y:.2f} m, facing {math.degrees(yaw):.0f} deg"
        print_rows({label: text for label, text in rows.items() if text})
    raise typer.Exit(0 if found["is_known"] else 1)


def places(
    rename: Rename = None,
    remove: Annotated[str | None, typer.Option(metavar="NAME", help="Forget this place.")] = None,
    config: ConfigOption = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List the site's places, or rename or remove one.

    Example: trajservo places --rename desk "Ana's desk"
    """
    with connect(config, socket) as client:
        site = _edited(client, "place", rename, remove)
    notes = {
        entry["name"]: _part(site, entry) if entry["is_joined"] else "no route leads here" for entry in site["places"]
    }
    print_json({"places": site["places"]}) if as_json else _print_list(notes, "place")


def routes(
    rename: Rename = None,
    remove: Annotated[str | None, typer.Option(metavar="NAME", help="Move this route to the folder removed.")] = None,
    config: ConfigOption = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List the site's taught routes, or rename or remove one.

    Example: trajservo routes --remove old-hall
    """
    with connect(config, socket) as client:
        site = _edited(client, "route", rename, remove)
    notes = {entry["name"]: f"{entry['length']:.1f} m  {_part(site, entry)}" for entry in site["routes"]}
    print_json({"routes": site["routes"]}) if as_json else _print_list(notes, "teach")


def _edited(client: Client, kind: str, rename: tuple[str, str] | None, remove: str | None) -> dict[str, Any]:
    if rename and remove is not None:
        raise InputError("--rename and --remove do not go together: give one")
    if rename:
        client.request("rename", **{kind: rename[0], "name": rename[1]})
    removed = {} if remove is None else client.request("remove", **{kind: remove})
    if removed.get("kept"):
        warn(f"the route is kept as {removed['kept']}")
    if removed.get("cut_off"):
        names = ", ".join(map(repr, removed["cut_off"]))
        warn(f"this cuts off {names} from the rest of the site: teach another route there, or move the file back")
    site = client.site()
    for warning in site["warnings"]:
        warn(warning)
    return site


def _part(site: dict[str, Any], entry: dict[str, Any]) -> str:
    return f"part {entry['part']} of the site" if len({route["part"] for route in site["routes"]}) > 1 else ""


def _print_list(notes: dict[str, str], command: str) -> None:
    print_rows(notes) if notes else print(f"There are none yet. Start with: trajservo {command} NAME")
