"""Which places the robot can drive to."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from runtime.core.geometry import Pose2
from runtime.errors import Refused
from runtime.map.pose_graph import PoseGraph
from runtime.map.queries import Failure
from runtime.map.topometric import TopometricPose
from runtime.planning.legs import find_path
from runtime.planning.route_graph import RouteGraph


def check_goals(routes: RouteGraph, goals: Sequence[str], start: TopometricPose | None) -> None:
    """Raises `Refused` unless each can be reached from the one before. A start on another part is not checked."""
    graph = routes.map.graph
    names = {route.identity: route.name for route in graph.routes if route.kind == "place"}
    if not names.keys() >= set(goals):
        raise Refused("one of these places has just been moved or removed: see trajservo places")
    is_on_the_part = start and goals and graph.part(start.route) == graph.part(goals[0])
    if start and is_on_the_part and isinstance(failure := find_path(routes, start, goals[0]), Failure):
        raise Refused(f"{names[goals[0]]!r} cannot be reached, since {failure.reason}")
    for before, goal in dict.fromkeys(pairwise(goals)):
        if isinstance(find_path(routes, TopometricPose(before, 0.0, Pose2()), goal), Failure):
            raise Refused(f"no taught route leads from {names[before]!r} to {names[goal]!r}: teach one between them")


def cut_off_without(graph: PoseGraph, name: str) -> list[str]:
    """The places that the route of this name leads to, less the largest group that other routes keep together."""
    gone = [route.identity for route in graph.routes if (route.kind, route.name) == ("route", name)]
    rest = PoseGraph(
        [each._replace(kind="retired") if each.identity in gone else each for each in graph.routes], graph.edges
    )
    regions = [graph.regions[graph.node_at(identity)] for identity in gone]
    places = [node for node in graph.starts[:-1] if graph.kinds[node] == "place" and graph.regions[node] in regions]
    served = set(rest.regions[rest.kinds == "route"].tolist())
    largest = dict(Counter(region for region in rest.regions[places].tolist() if region in served).most_common(1))
    return [graph.route_at(node).name for node in places if rest.regions[node] not in largest]
