"""Algebra on one small matrix, where NumPy's checks and a BLAS call would take longer than the work."""

import numpy as np

from runtime.core.arrays import Floats, inlined, kernel
from runtime.vision.algebra import column, cross, dot, put


@kernel
def inverse3(A: Floats) -> Floats:
    """Of the top left 3x3, for kernels."""
    out = np.empty((3, 3))
    volume = dot(column(A, 0), cross(column(A, 1), column(A, 2)))
    for i in range(3):
        x, y, z = cross(column(A, (i + 1) % 3), column(A, (i + 2) % 3))
        put(out[i], (x / volume, y / volume, z / volume))
    return out


@kernel
def product(A: Floats, B: Floats) -> Floats:
    """For kernels."""
    out = np.zeros((A.shape[0], B.shape[1]))
    for i in range(A.shape[0]):
        for j in range(B.shape[1]):
            total = 0.0
            for k in range(A.shape[1]):
                total += A[i, k] * B[k, j]
            out[i, j] = total
    return out


@kernel
def marginal(H: Floats) -> Floats:
    """The information of the first three of six unknowns, whatever the others are: the Schur complement."""
    return H[:3, :3] - product(H[:3, 3:], product(inverse3(H[3:, 3:]), H[3:, :3]))


@inlined
def copy_matrix(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        put(target[i], source[i])
