"""Planar pose graph optimisation, which lays the local frames out in one picture whose loops close.

Each node has a position p, and the angle a by which its route's frame is turned there. A constraint asks for

    a_j - a_i = turn,      p_j - p_i = R(a_i) step.

Solving for the angles first leaves two linear least-squares problems (Carlone et al. 2014).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from runtime.core.arrays import Floats, Ints


class Constraints(NamedTuple):
    pairs: Ints  # (n, 2) the nodes i and j
    steps: Floats  # (n, 2) in the frame of i
    turns: Floats  # with whole turns taken out, so that they add up to about nothing round a loop
    variances: Floats  # of a step; that of a turn is taken to be in proportion


def lay_out(count: int, constraints: Constraints, roots: Ints) -> tuple[Floats, Floats]:
    """Positions (count, 2) and angles. Each root, one for each connected part, stays at the origin, unturned."""
    if not count:
        return np.zeros((0, 2)), np.zeros(0)
    pairs, steps, turns, variances = constraints
    rows = len(pairs)
    differences = coo_array((np.tile([-1.0, 1.0], rows), (np.arange(2 * rows) // 2, pairs.ravel())), (rows, count))
    weighted = differences.T @ diags_array(1 / variances, shape=(rows, rows))
    laplacian = (weighted @ differences + diags_array(1e6 * np.isin(np.arange(count), roots))).tocsc()
    angles = np.atleast_1d(spsolve(laplacian, weighted @ turns))
    return np.reshape(spsolve(laplacian, weighted @ turned(steps, angles[pairs[:, 0]])), (count, 2)), angles


def turned(vectors: Floats, angles: Floats) -> Floats:
    """Each row (x, y) by its own angle."""
    result = (vectors @ [1, 1j]) * np.exp(1j * angles)
    return np.column_stack([result.real, result.imag])
