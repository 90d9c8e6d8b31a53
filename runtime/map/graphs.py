"""Sparse graphs, and shortest paths in them."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra

from runtime.core.arrays import Floats, Ints


def adjacency(pairs: Ints | Floats, weights: Floats, count: int) -> csr_array:
    """With 32-bit indices, since SciPy 1.13 searches no graph with wider ones."""
    return coo_array((weights, tuple(pairs.T.astype(np.int32))), (count, count)).tocsr()


def shortest_path(graph: csr_array, start: int, goal: int, is_directed: bool) -> Ints | None:
    """The vertices from one to the other, or None if nothing joins them."""
    _, previous = dijkstra(graph, is_directed, start, return_predecessors=True)
    path = [goal]
    while previous[path[-1]] >= 0:
        path.append(int(previous[path[-1]]))
    return np.array(path[::-1]) if path[-1] == start else None
