"""`sim` and `demo`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from services.cli.dashboard import PORT, live_demo
from services.cli.output import (
    GoalOption,
    JsonFlag,
    RelativeFlag,
    RouteArgument,
    TopicOption,
    WithinOption,
    is_map,
    print_json,
    print_rows,
    progress_bar,
    warn,
)

Out = Annotated[Path | None, typer.Option(help="Folder for the results.  [default: runs/NAME]")]


def demo(
    live: Annotated[bool, typer.Option("--live", help="Drive it yourself, on the dashboard in a browser.")] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="For --live.")] = PORT,
    out: Out = None,
    as_json: JsonFlag = False,
    site: Annotated[bool, typer.Option("--site", help="Teach a site, and send the robot to its places.")] = False,
) -> None:
    """Watch a simulated robot drive a 6 m slalom by its camera, or learn a site and run errands on it.

    Example: trajservo demo --site
    """
    if live:
        live_demo(port)
        return
    if site:
        from services.simulation.site_demo import run_site_demo
        from services.storage.files import check_writable

        check_writable((out := out or Path("runs/demo")) / "site.png")
        result = run_site_demo(out, warn if as_json else partial(print, flush=True))
        print_json(result) if as_json else print(f"The picture is {result['picture']}")
        raise typer.Exit(0 if all(errand["outcome"] == "arrived" for errand in result["errands"]) else 1)
    sim("STT", out=out or Path("runs/demo"), as_json=as_json)


def sim(
    route: RouteArgument,
    start: Annotated[
        str | None, typer.Option(help="X,Y,YAW on the map or in the world's file, as 2,1.5,90deg.")
    ] = None,
    goal: GoalOption = None,
    controller: Annotated[
        str, typer.Option(help="uts-full, ts, uts, mirage, slam, wheels, truth or vs+.")
    ] = "uts-full",
    world: Annotated[
        str,
        typer.Option(help="office, warehouse, corridor, gallery, home, painted-room, or a .world or .glb file."),
    ] = "office",
    seed: Annotated[int, typer.Option(min=0, help="Picks the furniture, the noise and the wheels' errors.")] = 0,
    noise: Annotated[float, typer.Option(min=0, max=1, help="Pixel noise, as a share of full scale.")] = 0.008,
    textures: Annotated[Path | None, typer.Option(help="A folder of photographs to cover the world with.")] = None,
    base: Annotated[str, typer.Option(help="kobuki, create2, roboclaw or arduino: drive it by real bytes.")] = "sim",
    speed: Annotated[float, typer.Option(min=0.02, max=0.63, help="Cruising speed for waypoints, in m/s.")] = 0.3,
    dead_time: Annotated[float, typer.Option(min=0, max=2, help="Seconds until the base obeys a command.")] = 0.08,
    blackout: Annotated[list[float] | None, typer.Option(min=0, help="Go dark for 1 s at this time.")] = None,
    obstacle: Annotated[bool, typer.Option("--obstacle", help="A person-sized box crosses the view.")] = False,
    sill: Annotated[
        list[float] | None, typer.Option(help="In a world's file: a door sill, this many metres on.")
    ] = None,
    ramp: Annotated[
        list[float] | None, typer.Option(help="Likewise the middle of a 5 degree ramp, up and down.")
    ] = None,
    head: Annotated[
        bool, typer.Option("--head", help="Put the camera on a pan-tilt head that seeks landmarks.")
    ] = False,
    relative: RelativeFlag = False,
    within: WithinOption = None,
    topic: TopicOption = None,
    video: Annotated[bool, typer.Option(help="Save the camera's view.")] = True,
    images: Annotated[bool, typer.Option("--images", help="Put the images in the log, for replay.")] = False,
    out: Out = None,
    as_json: JsonFlag = False,
) -> None:
    """Drive a route in the simulator. Saves a plot, a video, a log, the true poses and the metrics.

    Example: trajservo sim LRU --controller ts --world warehouse --seed 3 --noise 0.06
    """
    from hal.bases.settings import example_base
    from hal.sim.map_world import map_world
    from hal.world_names import is_building
    from runtime.core.limits import Limits
    from runtime.errors import InputError
    from runtime.trajectory.summary import summarise
    from services.routes.journeys import parse_place, plan_journey
    from services.routes.opening import open_route
    from services.simulation.results import Run, simulate_into
    from services.simulation.scenario import Scenario
    from services.simulation.trial import run_trial
    from services.storage.validation import validated

    limits = validated(Limits, {"cruise_speed": speed})
    options = {
        "controller": controller.lower(),
        "world": world if is_building(world) else world.lower(),
        "seed": seed,
        "head": {} if head else None,
        "base": example_base(base.lower()),
        "textures": textures,
        "camera": {"noise": noise, "blackouts": [(start, 1.0) for start in blackout or ()]},
        "body": {"dead_time": dead_time},
        "follower": {"limits": limits},
        "obstacle_width": 0.5 if obstacle else 0.0,
        "start": parse_place(start, "--start", True) if start and is_building(world) else (0, 0, 0),
        "sills": sill or (),
        "ramps": ramp or (),
    }
    scenario, name = validated(Scenario, options), Path(route).stem
    run: Run
    if is_building(world):
        from services.simulation.building_trial import furnished, run_in_building

        if is_map(route, None, goal, within):
            journey = plan_journey(Path(route), start, goal, scenario.follower)
        trajectory = journey.plan.route if goal else open_route(route, limits, relative, within, topic)
        building = furnished(trajectory, scenario)
        run, warnings = partial(run_in_building, trajectory, scenario, building), list(building.warnings)
    elif sill or ramp:
        raise InputError("sills and ramps need the engine: give --world a file, or painted-room")
    elif is_map(route, start, goal, within):
        journey = plan_journey(Path(route), start, goal, scenario.follower)
        trajectory, scenario = journey.plan.route, scenario.model_copy(update={"world": "map"})
        scene = map_world(journey.floor, journey.start, trajectory.samples[:, 1:3], seed, textures)
        run, warnings = partial(run_trial, trajectory, scenario, scene=scene), journey.warnings
    else:
        trajectory = open_route(route, limits, relative, within, topic)
        run, warnings = partial(run_trial, trajectory, scenario), summarise(trajectory)["warnings"]
    for warning in warnings:
        warn(warning)
    folder = out or Path("runs") / f"{name}-{scenario.controller}-{Path(scenario.world).stem}-{seed}"
    with progress_bar(f"Driving {name}") as progress:
        result = simulate_into(folder, name, trajectory, scenario, video, images, progress, run)

    if as_json:
        print_json(result)
    else:
        print_rows(
            {
                "result": f"{result['state']} {result['reason']}",
                "route": f"{trajectory.length:.1f} m in {result['duration']:.1f} s, by {scenario.controller}",
                "lateral error (ALE)": f"{100 * result['ale']:.2f} cm",
                "tracking error (ATE)": f"{100 * result['ate']:.2f} cm",
                "terminal error (TE)": f"{100 * result['te']:.2f} cm",
                "largest error": f"{100 * result['max_error']:.2f} cm",
                "roughness": f"{result['roughness']:.3f} rad/s^2",
                "clearance": f"{100 * result['clearance']:.0f} cm" + " (CONTACT)" * (result["clearance"] < 0),
                "held": f"{result['held']:.1f} s",
                "image to command": f"{result['median_time_ms']:.1f} ms (median)",
                **result["files"],
            }
        )
    raise typer.Exit(0 if result["state"] == "arrived" and result["clearance"] >= 0 else 1)
