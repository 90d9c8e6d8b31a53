"""One picture of a graph of local frames, adjusted so that its loops close.

Each node has a position p, and the angle a by which its piece's frame is turned there. An edge asks for

    a_j - a_i = turn,      p_j - p_i = R(a_i) step.

Solving for the angles first leaves two linear least-squares problems (Carlone et al. 2014).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from runtime.core.arrays import Floats, Ints


class Constraints(NamedTuple):
    first: Ints
    second: Ints
    steps: Floats  # (n, 2) in the first node's frame
    turns: Floats  # with whole turns taken out, so that they add up to about nothing round a loop
    variances: Floats  # of a step; that of a turn is taken to be in proportion


def lay_out(count: int, edges: Constraints, roots: Ints) -> tuple[Floats, Floats]:
    """Positions (count, 2) and angles. Each root, one for each connected part, stays at the origin, unturned."""
    rows = np.arange(len(edges.first))
    ones = np.ones(len(edges.first))
    entries = np.concatenate([-ones, ones]), (np.tile(rows, 2), np.concatenate([edges.first, edges.second]))
    differences = coo_array(entries, (len(rows), count)).tocsr()
    weighted = differences.T @ diags_array(1 / edges.variances, shape=(len(rows), len(rows)))
    laplacian = (weighted @ differences + diags_array(1e6 * np.isin(np.arange(count), roots))).tocsc()
    angles = np.atleast_1d(spsolve(laplacian, weighted @ edges.turns))
    steps = (edges.steps @ [1, 1j]) * np.exp(1j * angles[edges.first])
    return np.reshape(spsolve(laplacian, weighted @ np.column_stack([steps.real, steps.imag])), (count, 2)), angles
