"""Teach a site, then run random errands on it, day after day, and count how often a person would have had to help."""

import math
import shutil
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from hal.sim.camera import CameraSettings
from hal.sim.robot import SimRobot
from hal.world_names import is_building
from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2
from runtime.loop import Tick
from runtime.map.queries import Search, SearchResult
from runtime.planning.legs import FARTHEST_START
from services.bench.grounds import LIMITS, SCENARIO, Ground, OwnGround
from services.bench.runner import Job, Result
from services.bench.tables import markdown_table
from services.simulation.site_robot import SiteRobot
from services.site.site import Site

_DAY = 250.0  # metres, after which the world changes and the service starts again
_CARRIED, _BOXED = 0.5, 0.35  # the share of days that begin somewhere else, and of errands with a box on the site
_PERSON_EVERY = 25.0  # seconds
_WRONG = 0.3  # metres or radians
_VIEWS = 16  # of each of the two turns of a look around
_STARTS = {"light": "in other light", "changed": "with shadows and moved furniture too", "off": "off the site"}


def ground_for(job: Job) -> Ground:
    camera = CameraSettings(rate_hz=job["rate"])
    if is_building(job["world"]):
        from services.bench.building_ground import BuildingGround

        return BuildingGround(job["world"], job["seed"], camera)
    return OwnGround(job["world"], job["seed"], camera)


def _megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.iterdir() if path.is_file()) / 1e6


def teach_site(job: Job) -> Result:
    ground = ground_for(job)
    folder = Path(job["folder"])
    shutil.rmtree(folder, ignore_errors=True)
    with (
        closing(ground.robot(0, ground.lessons[0].start)) as sim,
        closing(SiteRobot(sim, SCENARIO.setup(), folder)) as robot,
    ):
        places = {"0": robot.place("0")}
        path = []
        robot.watch = lambda _: path.append(sim.body.pose)
        for number, lesson in enumerate(ground.lessons, 1):
            robot.teach(f"route {number}", lesson.route_from(sim.body.pose))
            places[str(number)] = robot.place(str(number))
        robot.stand(1.0)
        metres = sum(route["length"] for route in robot.site.overview()["routes"])
    return {"places": places, "path": path[::15], "metres": metres, "megabytes": _megabytes(folder)}


class _Score:
    """Watches every tick with the simulator's truth, and sends the people."""

    def __init__(self, ground: Ground, random: np.random.Generator) -> None:
        self._ground = ground
        self._random = random
        self.metres = 0.0
        self.counts = Counter[str]()
        self.clearance = math.inf
        self.times: list[float] = []
        self.seconds_in_view: list[float] = []  # of each person that it touched
        self._before = ("", "")
        self._person_due = 0.0
        self._unseen_at = 0.0

    def begin(self, robot: SiteRobot) -> None:
        self._sim = robot.sim
        self._person_due = _PERSON_EVERY / 2
        robot.watch = self
        self._last = robot.sim.body.pose

    def __call__(self, tick: Tick) -> None:
        body = self._sim.body
        (standing, person, bearing) = self._ground.gaps(self._sim)
        self.metres += math.dist(body.pose[:2], self._last[:2]) * tick.is_driving
        self._last = body.pose
        self.clearance = min(self.clearance, standing)
        self.times += [tick.compute_time] if tick.v else []
        is_its_fault = standing < 0 or (person < 0 and body.velocity[0] > 0.05 and abs(bearing) < math.pi / 3)
        contact = "contacts" if is_its_fault else "walked into" if person < 0 else ""
        name = tick.event.name if tick.event else ""
        self.counts.update(
            [contact] * bool(contact and not self._before[0]) + [name] * (name not in ("", self._before[1]))
        )
        rig = self._sim.camera.rig
        if person == math.inf or abs(bearing) > math.atan(rig.width / 2 / rig.fx):
            self._unseen_at = body.now()
        if contact == "contacts" and not self._before[0] and person < 0:
            self.seconds_in_view.append(body.now() - self._unseen_at)
        self._before = contact, name
        if body.now() > self._person_due and tick.v > 0.1:
            ahead = self._random.uniform(2.0, 3.5)
            heading = self._random.choice([-1, 1]) * self._random.uniform(1.2, 2.0)
            self._person_due = body.now() + _PERSON_EVERY
            self.counts["people"] += self._ground.send_person(body.pose @ Pose2(ahead, 0, heading), body.now() + 3)


def run_errands(job: Job) -> Result:
    """On a copy of the taught site."""
    ground = ground_for(job)
    random = np.random.default_rng([job["seed"], job["robot"]])
    folder = Path(f"{job['folder']}-{job['robot']}")
    path = np.array(job["path"])
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(job["folder"], folder)
    places = {name: Pose2(*pose) for name, pose in job["places"].items()}
    score = _Score(ground, random)
    arrivals = []
    interventions = []
    goal = list(places)[-1]
    day = 0
    learned = None
    pose = places[goal]
    while score.metres < job["metres"]:
        day = day + 1
        end = min(score.metres + min(_DAY, job["metres"] / 2), job["metres"])
        with closing(ground.robot(day + 100 * job["robot"], pose)) as sim:
            if random.random() < _CARRIED:
                sim.body.put(_start_near(ground, path, random))
            with closing(SiteRobot(sim, SCENARIO.setup(), folder, slowdown=job["slowdown"], learned=learned)) as robot:
                score.begin(robot)
                score.counts["restarts"] += 1
                while score.metres < end:
                    goal = str(random.choice([name for name in places if name != goal]))
                    score.counts["boxes"] += _place_box(ground, path, [sim.body.pose, *places.values()], random)
                    if (outcome := robot.go(goal)) == "arrived":
                        x, y, yaw = places[goal].inverse() @ sim.body.pose
                        arrivals.append((math.hypot(x, y), abs(yaw)))
                    if outcome != "arrived" or arrivals[-1][0] > _WRONG:
                        where = "({:.1f}, {:.1f})".format(*sim.body.pose)
                        interventions.append(f"after {score.metres:.0f} m, at {where}, going to {goal}: {outcome}")
                        robot.restart()
                        robot.carry_to(places[goal])
                pose = sim.body.pose
                learned = robot.parts.handover.learned
        ground.put_box(None)
    figures = {
        "driven": score.metres,
        "clearance": score.clearance,
        "frame_ms": 1000 * float(np.mean(score.times or [0])),
    }
    return figures | {
        "arrivals": arrivals,
        "interventions": interventions,
        "counts": score.counts,
        "seconds_in_view": score.seconds_in_view,
        "final_megabytes": _megabytes(folder),
    }


def _place_box(ground: Ground, path: Floats, keep_clear: list[Pose2], random: np.random.Generator) -> bool:
    x, y, yaw = random.choice(path).tolist()
    if random.random() > _BOXED or min(math.dist((x, y), pose[:2]) for pose in keep_clear) < 2.0:
        ground.put_box(None)
        return False
    return ground.put_box(Pose2(x, y, yaw) @ Pose2(0, random.uniform(-0.15, 0.15), random.uniform(-1, 1)))


def _start_near(ground: Ground, path: Floats, random: np.random.Generator) -> Pose2:
    while not ground.has_room(
        pose := Pose2(*random.choice(path)) @ Pose2(0, *random.uniform(-1, 1, 2) * (0.5, math.pi))
    ):
        pass
    return pose


def try_starts(job: Job) -> Result:
    """Half of the starts off the site are in the same world, 2.5 m or more from any route. The rest are in another."""
    ground = ground_for(job)
    random = np.random.default_rng([job["seed"], job["robot"], 1])
    path = np.array(job["path"])
    counts = Counter[str]()
    times = list[float]()
    day = 1 + job["robot"]
    cases = [("light", ground, -day, 1.0), ("off", ground, -day, 0.25)]
    if not is_building(job["world"]):
        cases += [("changed", ground, day, 0.25), ("off", ground_for(job | {"seed": job["seed"] + 1}), 0, 0.25)]
    with closing(Site(Path(job["folder"]), LIMITS, 0.2, 1.0)) as site:
        site.catch_up()
        for case, world, when, share in cases:
            with closing(world.robot(when, Pose2())) as sim:
                for _ in range(round(share * job["starts"])):
                    pose = (_start_off if case == "off" and world is ground else _start_near)(world, path, random)
                    finding = _look_around(site, sim, pose, times)
                    counts[f"{case} {_verdict(site, finding, pose, job, world is ground)}"] += 1
    return {"counts": counts, "search_seconds": max(times)}


def _look_around(site: Site, sim: SimRobot, pose: Pose2, times: list[float]) -> SearchResult:
    """The robot is photographed through its turns, not driven. It is told the turn, which it would track."""
    finding = SearchResult(None, ())
    spent = 0.0
    for view in range(2 * _VIEWS):
        has_turned = view >= _VIEWS
        moved = Pose2(yaw=math.tau * (2 * _VIEWS - 0.5 - view if has_turned else view) / _VIEWS)
        frame = sim.camera.photograph(100.0 * len(times) + view, pose @ moved)
        started = time.process_time()
        search = Search(sim.camera.rig, SCENARIO.T_base_camera, frame.left, moved, finding.evidence)
        finding = site.search(search._replace(has_turned=has_turned))
        spent += time.process_time() - started
        if finding.start:
            break
    times.append(spent)
    return finding


def _start_off(ground: Ground, path: Floats, random: np.random.Generator) -> Pose2:
    while True:
        x, y = random.uniform(path[:, :2].min(axis=0) - 2, path[:, :2].max(axis=0) + 2)
        pose = Pose2(x, y, random.uniform(-3, 3))
        if ground.has_room(pose) and np.hypot(*(path[:, :2] - pose[:2]).T).min() > 2.5:
            return pose


def _verdict(site: Site, finding: SearchResult, truth: Pose2, job: Job, is_same_world: bool) -> str:
    """A place counts as found if the robot would set off from it. It is judged where the route was truly taught."""
    found = site.locate(finding.start)
    if not (finding.start and found["route"]) or found["route"]["offset"] > FARTHEST_START:
        return "refused"
    name = min(job["places"], key=lambda name: math.dist(job["places"][name][:2], truth[:2]))
    drawn = next(place["pose"] for place in site.overview()["places"] if place["name"] == name)
    x, y, yaw = truth.inverse() @ Pose2(*job["places"][name]) @ Pose2(*drawn).inverse() @ Pose2(*found["pose"])
    return "right" if is_same_world and math.hypot(x, y) < 2 * _WRONG and abs(yaw) < _WRONG else "wrong"


def autonomy_report(taught: Result, runs: Sequence[Result], starts: Sequence[Result], within: float) -> str:
    rows: list[list[object]] = [["Taught", f"{taught['metres']:.0f} m, with {len(taught['places'])} places"]]
    failures = [failure for run in runs for failure in run["interventions"]]
    if runs:
        counts = sum((Counter(run["counts"]) for run in runs), Counter[str]())
        metres = sum(run["driven"] for run in runs)
        errors = np.reshape([arrival for run in runs for arrival in run["arrivals"]], (-1, 2)) * (100, 180 / math.pi)
        is_good = (errors <= (100 * within, 1)).all(axis=1)
        worst = errors.max(axis=0, initial=0)
        in_view = [seconds for run in runs for seconds in run["seconds_in_view"]]
        sizes = taught["megabytes"], max(run["final_megabytes"] for run in runs)
        rows += [
            [
                "Driven",
                f"{metres:.0f} m, with " + ", ".join(f"{counts[key]} {key}" for key in ("restarts", "boxes", "people")),
            ],
            ["Interventions", len(failures)],
            ["Metres between them", f"{metres / len(failures):.0f}" if failures else f"over {metres:.0f}"],
            ["Contacts that it caused", f"{counts['contacts']}; people walked into it {counts['walked into']} times"],
            ["Seconds for which each of those people was in view", ", ".join(f"{each:.1f}" for each in in_view)],
            ["Least room to anything standing", f"{100 * min(run['clearance'] for run in runs):.0f} cm"],
            [f"Arrivals within {100 * within:g} cm and 1 degree", f"{is_good.sum()} of {len(errors)}"],
            ["Worst arrival", "{:.1f} cm, {:.1f} degrees".format(*worst)],
            [
                "MB a kilometre: taught, and at the end",
                ", ".join(f"{1000 * size / taught['metres']:.0f}" for size in sizes),
            ],
        ]
    counts = sum((Counter(run["counts"]) for run in starts), Counter[str]())
    for case, label in _STARTS.items():
        verdicts = (f"{counts[f'{case} {verdict}']} {verdict}" for verdict in ("right", "wrong", "refused"))
        rows += [[f"Starts {label}", ", ".join(verdicts)]] if any(key.startswith(case) for key in counts) else []
    return "\n".join([markdown_table([["", ""], *rows]), *failures])
