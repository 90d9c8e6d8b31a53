"""Algebra on one small matrix, where NumPy's checks and a BLAS call would take longer than the work."""

import numpy as np
from scipy.linalg.lapack import dgesv

from runtime.core.arrays import Floats, kernel
from runtime.vision.algebra import column, cross, dot

_IDENTITIES = [np.eye(size) for size in range(5)]


def solve(A: Floats, b: Floats) -> Floats:
    _, _, x, failed = dgesv(A, b)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.ascontiguousarray(x)


def inverse(A: Floats) -> Floats:
    return solve(A, _IDENTITIES[len(A)])


@kernel
def inverse3(A: Floats) -> Floats:
    """Of the top left 3x3, for kernels."""
    x = column(A, 0)
    y = column(A, 1)
    z = column(A, 2)
    out = np.empty((3, 3))
    rows = cross(y, z), cross(z, x), cross(x, y)
    volume = dot(x, cross(y, z))
    for i in range(3):
        for j in range(3):
            out[i, j] = rows[i][j] / volume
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
