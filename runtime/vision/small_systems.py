"""NumPy's `solve` and `inv` for one matrix of up to 4x4 floats. Its own checks take longer than the solving."""

import numpy as np
from scipy.linalg.lapack import dgesv

from runtime.arrays import Floats

_IDENTITIES = [np.eye(size) for size in range(5)]


def solve(A: Floats, b: Floats) -> Floats:
    _, _, x, failed = dgesv(A, b)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.ascontiguousarray(x)


def inverse(A: Floats) -> Floats:
    return solve(A, _IDENTITIES[len(A)])
