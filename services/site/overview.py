"""The site and a pose on it, as the socket gives them."""

import math
from typing import Any

import numpy as np

from runtime.core.geometry import wrap_angle
from runtime.map.pose_graph import PoseGraph
from runtime.map.topometric import TopometricPose

_AT_A_PLACE = 0.3  # metres within which the robot is said to be there
_DRAWN_STEP = 3  # nodes between the points of a drawing
_MOST_DRAWN = 6000  # points, which a phone still draws quickly


def listing(graph: PoseGraph) -> dict[str, Any]:
    """Routes and places with the same `part` are joined."""
    reached = {node for node, other in graph.junctions.pairs.tolist() if graph.kinds[other] == "route"}
    parts = np.unique(graph.part_of[graph.kinds != "retired"])
    lists: dict[str, Any] = {"routes": [], "places": []}
    for route, node in zip(graph.routes, graph.starts.tolist(), strict=False):
        entry = {
            "name": route.name,
            "identity": route.identity,
            "part": int(parts.searchsorted(graph.part_of[node])) + 1,
        }
        if route.kind == "route":
            lists["routes"].append(entry | {"length": float(route.nodes[-1, 2])})
        elif route.kind == "place":
            x, y, yaw = graph.frame(node)
            lists["places"].append(entry | {"pose": [x, y, wrap_angle(yaw)], "is_joined": node in reached})
    return lists


def drawing(graph: PoseGraph) -> dict[str, Any]:
    """By identity, rows of along, x, y, and the pose of the route's frame."""
    rows = np.column_stack([graph.along, graph.points, graph.frames]).round(4)
    step = max(_DRAWN_STEP, len(rows) // _MOST_DRAWN)
    return {
        route.identity: rows[[*range(start, end, step), end - 1]].tolist()
        for route, start, end in zip(graph.routes, graph.starts, graph.starts[1:], strict=False)
    }


def location(graph: PoseGraph, where: TopometricPose | None) -> dict[str, Any]:
    reply: dict[str, Any] = {"is_known": False, "place": None, "route": None, "nearest": None, "pose": None}
    if where is None or where.route not in graph.numbers:
        return reply
    pose = graph.pose_of(where)
    places = np.flatnonzero((graph.kinds == "place") & (graph.part_of == graph.part(where.route))).tolist()
    if distances := {graph.route_at(node).name: math.dist(pose[:2], graph.points[node]) for node in places}:
        name = min(distances, key=distances.__getitem__)
        reply["nearest"] = {"name": name, "distance": distances[name]}
        reply["place"] = name if distances[name] < _AT_A_PLACE else None
    if (node := graph.nearest_node(where)) is not None:
        offset = math.dist(pose[:2], graph.points[node])
        reply["route"] = {"name": graph.route_at(node).name, "along": float(graph.along[node]), "offset": offset}
    return reply | {"is_known": True, "pose": list(pose)}
